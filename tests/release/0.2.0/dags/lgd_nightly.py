"""### Scores the loan book for one as-of date, and publishes it

A scheduled run scores each date that is due under `[schedule]`, on the day after it. Nights that Airflow missed
are caught up in order. Readers of `lgd_scores` see all of a date or none of it.

The **LGD** entry in the menu shows the result, with buttons to run a date again, accept it or restate it.

| To | Do this |
|---|---|
| score a date | **Trigger**, with `as_of`. With no `as_of` a run scores its logical date, or the last due date if that is left at the present moment. |
| score a range of dates | **Trigger**, then **Backfill**. Each due date is scored, both ends included. |
| replace a published date | Trigger it with a reason in `restate`. The old run stays on record. |
| let a night through a gate | Trigger it with a reason in `accept`, once you know that the data is right. |

#### When a task is red

Its log ends with the cause and the remedy, below a link to the findings.

| Task | Usual cause | Then |
|---|---|---|
| `wait_for_feeds` | a mistake in `lgd.toml` or in the run's parameters | Correct it and trigger the date again. |
| `pull` | a feed is missing or unreadable; no model is approved; the date is published from other inputs | Mend the cause, or give `restate`, and trigger the date again. |
| `validate`, `audit` | too many bad rows, or too large a change since the last date | Have the feed corrected, or give `accept`, and trigger the date again. |
| `start`, `pull_source` | a source or the warehouse stayed away through three retries | Bring it back and trigger the date again. |
| `plan`, `split`, `check_rows`, `score`, `load`, `publish` | the warehouse, the disk or a worker stayed away through three retries | Bring it back and clear the task. |
| `report`, `alert_on_movement` | the same, or an alert was not delivered. The LGDs are published. | Mend the cause and clear the task. |

`start`, `pull_source`, `plan`, `split` and `check_rows` are there only where workers share the night. They do most of
the work of `pull` and `validate`, which say what is wrong with the data.
Skipped tasks after `pull` mean that the date was already published from the same inputs.
Only a scheduled run waits for its feeds, for `wait_hours` at most.
"""  # noqa: E501

from airflow.sdk import DAG, BaseOperator, Param
from airflow.sdk.definitions.mappedoperator import MappedOperator

from lgd_models.orchestration import night
from lgd_models.orchestration.operations import read_operations
from lgd_models.orchestration.step import Step, failure_handling
from lgd_models.orchestration.timetable import NightlyTimetable
from lgd_models.pipelines.nightly import steps

schedule = read_operations().schedule
TEXT = ["null", "string"]

with DAG(
    "lgd_nightly",
    description="Pulls, validates, scores, audits and publishes one as-of date.",
    doc_md=__doc__,
    schedule=NightlyTimetable(schedule.timezone, schedule.settings.hour, schedule.settings),
    # The timetable catches up, within its own bound. Runs started by hand always find room beside those.
    catchup=False,
    max_active_runs=schedule.settings.catch_up + 16,
    **failure_handling(night.on_failure),
    params={
        "as_of": Param(None, type=TEXT, format="date", description="The date to score."),
        "restate": Param(None, type=TEXT, description="Why a published date is replaced."),
        "accept": Param(None, type=TEXT, description="Why the night may pass a gate."),
    },
    tags=["lgd"],
) as dag:
    tasks: dict[str, BaseOperator | MappedOperator] = {}
    for step in steps(on_workers=night.on_workers()):
        name, work = step.name, getattr(night, step.name)
        if step.for_each_of:
            shares = tasks[step.for_each_of].output
            tasks[name] = Step.partial(task_id=name, python_callable=work).expand(op_kwargs=shares)
        else:
            tasks[name] = Step(task_id=name, python_callable=work, outlets=night.OUTLETS.get(name, []))
        if step.after:
            tasks[step.after] >> tasks[name]
