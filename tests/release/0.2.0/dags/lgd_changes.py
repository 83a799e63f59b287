"""### Announces each restatement, sign-off, reopening and withdrawal

Each change on record in `lgd_date_events` becomes one event of the asset `lgd_dates`, with `as_of`, `run_id`,
`event` and `by` in its `extra`. An approver's button on the LGD pages starts a run at once. Other changes are
found within a quarter of an hour. On most runs there is none, and `emit` is skipped.

Whoever made a change has also sent its alert. `alert` sends those that could not be delivered then.

#### When a task is red

The warehouse is away, or an alert could not be delivered: the log ends with the cause. Mend it, and the next
run makes up for this one. A failure here alerts nobody.
"""

from airflow.sdk import DAG, CronTriggerTimetable

from lgd_models.orchestration import changes
from lgd_models.orchestration.step import Step, failure_handling

with DAG(
    "lgd_changes",
    description="Emits an asset event for each change to a published date.",
    doc_md=__doc__,
    schedule=CronTriggerTimetable("*/15 * * * *", timezone="UTC"),
    catchup=False,
    # Two runs at once would both find the same change.
    max_active_runs=1,
    is_paused_upon_creation=False,
    **failure_handling(changes.tell_nobody),
    tags=["lgd"],
) as dag:
    Step(task_id="alert", python_callable=changes.alert, retries=0)
    found = Step(task_id="find_changes", python_callable=changes.find_changes)
    Step.partial(
        task_id="emit", python_callable=changes.emit, outlets=[changes.DATES], max_active_tis_per_dag=1
    ).expand(op_kwargs=found.output)
