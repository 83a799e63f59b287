"""### Scores the loan book for one as-of date, and publishes it

The scheduled run scores the day just ended. Readers of `lgd_scores` see all of a date or none of it.
The **LGD** entry in the menu shows the result.

| To | Do this |
|---|---|
| score a date | **Trigger**, with `as_of`. With no `as_of` a run scores its logical date, or yesterday if that is left at the present moment. |
| score a range of dates | **Trigger**, then **Backfill**. Both ends are as-of dates, and both are scored. |
| replace a published date | Trigger it with a reason in `restate`. The old run stays on record. |
| let a night through a gate | Trigger it with a reason in `accept`, once you know that the data is right. |

#### When a task is red

Its log ends with the cause and the remedy, below a link to the findings.

| Task | Usual cause | Then |
|---|---|---|
| `wait_for_feeds` | a mistake in `lgd.toml` or in the run's parameters | Correct it and trigger the date again. |
| `pull` | a feed is missing or unreadable; no model is approved; the date is published from other inputs | Mend the cause, or give `restate`, and trigger the date again. |
| `validate`, `audit` | too many bad rows, or too large a change since the last date | Have the feed corrected, or give `accept`, and trigger the date again. |
| `score`, `load`, `publish` | the warehouse, the disk or a worker stayed away through three retries | Bring it back and clear the task. |
| `report`, `alert_on_movement` | the same, or an alert was not delivered. The LGDs are published. | Mend the cause and clear the task. |

Skipped tasks after `pull` mean that the date was already published from the same inputs.
Only a scheduled run waits for its feeds, for `wait_hours` at most.
"""  # noqa: E501

from airflow.sdk import DAG, Param

from lgd_models.orchestration import night
from lgd_models.orchestration.operations import read_operations
from lgd_models.orchestration.step import Step, failure_handling
from lgd_models.orchestration.timetable import NightlyTimetable

schedule = read_operations().schedule
TEXT = ["null", "string"]

with DAG(
    "lgd_nightly",
    description="Pulls, validates, scores, audits and publishes one as-of date.",
    doc_md=__doc__,
    schedule=NightlyTimetable(schedule.timezone, schedule.settings.hour),
    catchup=False,
    **failure_handling(night.on_failure),
    params={
        "as_of": Param(None, type=TEXT, format="date", description="The date to score."),
        "restate": Param(None, type=TEXT, description="Why a published date is replaced."),
        "accept": Param(None, type=TEXT, description="Why the night may pass a gate."),
    },
    tags=["lgd"],
) as dag:
    wait = Step(task_id="wait_for_feeds", python_callable=night.wait_for_feeds)
    pull = Step(task_id="pull", python_callable=night.pull)
    validate = Step(task_id="validate", python_callable=night.validate)
    score = Step.partial(task_id="score", python_callable=night.score).expand(op_kwargs=validate.output)
    audit = Step(task_id="audit", python_callable=night.audit)
    load = Step.partial(task_id="load", python_callable=night.load).expand(op_kwargs=validate.output)
    publish = Step(task_id="publish", python_callable=night.publish, outlets=[night.SCORES])
    report = Step(task_id="report", python_callable=night.report)
    alert = Step(task_id="alert_on_movement", python_callable=night.alert_on_movement)

    wait >> pull >> validate >> score >> audit >> load >> publish >> [report, alert]
