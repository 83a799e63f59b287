"""### Alerts when the night's LGDs are not out by the deadline

At `deadline_hour` under `[schedule]` in `lgd.toml`, this asks the warehouse whether the date that is due is
published. It is a DAG of its own so that it also speaks when `lgd_nightly` is paused, never started, or
still waits for a feed. On a day when no date falls due, the task is skipped.

#### When the task is red

The date was not published in time, and the log ends with the state of its last run. Open **LGD** in the menu.

A red run whose task never ended was timed out for want of a worker. The deadline was checked all the same.

Nothing in Airflow can tell you that Airflow is down. For that, have your monitoring call `lgd status`.
"""

from airflow.sdk import DAG, CronTriggerTimetable

from lgd_models.orchestration.deadline import check_deadline, even_with_no_worker
from lgd_models.orchestration.operations import read_operations
from lgd_models.orchestration.step import Step

schedule = read_operations().schedule

with DAG(
    "lgd_deadline",
    description="Alerts when the date that is due is not published.",
    doc_md=__doc__,
    schedule=CronTriggerTimetable(f"0 {schedule.deadline_hour} * * *", timezone=schedule.timezone),
    catchup=False,
    **even_with_no_worker(),
    tags=["lgd"],
) as dag:
    Step(task_id="check_deadline", python_callable=check_deadline, priority_weight=1000)
