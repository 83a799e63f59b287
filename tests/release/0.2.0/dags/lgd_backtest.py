"""### Backtests the published LGDs, once for each quarter

Every publication, and every change to a published date, starts a run. It asks the warehouse for the quarters
that have ended and have no backtest, or one that rested on a run since restated or withdrawn. On most nights
there is none, and `backtest` is skipped. To run a quarter yourself, or again, **Trigger** with `quarter`.

A red verdict is a finding: it sends an alert, and the task stays green. The **LGD report** button under
**Details** of `backtest` opens the verdict with its reasons.

#### When a task is red

No verdict was reached, or its alert was not delivered. The log ends with the cause and the remedy, most
often a `defaults` or `cashflows` feed that is missing for the date of the publication. Mend it and clear the
task. A quarter with no verdict is tried again after the next publication.
"""

from airflow.sdk import DAG, Param

from lgd_models.orchestration import quarter
from lgd_models.orchestration.changes import DATES
from lgd_models.orchestration.night import SCORES
from lgd_models.orchestration.step import Step, failure_handling

with DAG(
    "lgd_backtest",
    description="Sets realised losses against the LGDs that were published for them.",
    doc_md=__doc__,
    schedule=SCORES | DATES,
    # Two runs at once would both find the same quarter due.
    max_active_runs=1,
    is_paused_upon_creation=False,
    **failure_handling(),
    params={"quarter": Param(None, type=["null", "string"], description="Such as 2026Q3.")},
    tags=["lgd"],
) as dag:
    due = Step(task_id="find_quarters", python_callable=quarter.find_quarters)
    Step.partial(
        task_id="backtest",
        python_callable=quarter.backtest,
        max_active_tis_per_dag=1,
        map_index_template="{{ task.op_kwargs.quarter }}",
    ).expand(op_kwargs=due.output)
