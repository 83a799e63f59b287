"""The child process of `run_dags`: migrates Airflow's database, then runs the DAGs in its argument.

News goes to standard output as lines of JSON, and all that Airflow prints to standard error.
"""

import json
import os
import sys
from typing import IO, Any


def main(runs: list[tuple[str, dict[str, str]]]) -> None:
    news = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    _migrate()
    for dag_id, parameters in runs:
        if not _run(dag_id, parameters, news):
            return


def _migrate() -> None:
    from airflow.utils import db

    db.upgradedb()


def _run(dag_id: str, parameters: dict[str, str], news: IO[str]) -> bool:
    from airflow.dag_processing.dagbag import DagBag

    from lgd_models.bundled import bundled
    from lgd_models.orchestration.step import cause_of

    bag = DagBag(bundled("dags") / f"{dag_id}.py")
    if dag_id not in bag.dags:
        sys.exit(f"The DAG {dag_id} could not be loaded: {bag.import_errors}")
    name = " ".join([dag_id, *parameters.values()])
    failure = {"message": f"{name} failed.", "exit_status": 1}

    def on_start(context: Any) -> None:
        ti = context["ti"]
        part = f" (part {ti.map_index + 1})" if ti.map_index > 0 else ""
        print(json.dumps({"message": f"{name}: {ti.task_id}{part}"}), file=news)

    def on_failure(context: Any) -> None:
        failure["message"] = f"{name} failed at {context['ti'].task_id}:\n{cause_of(context)}"
        failure["exit_status"] = getattr(context.get("exception"), "exit_status", 1)

    dag: Any = bag.dags[dag_id]
    for task in dag.tasks:
        task.retries = 0
        task.on_execute_callback = [on_start]
        task.on_failure_callback = [*task.on_failure_callback, on_failure]
    if dag.test(run_conf=parameters).state == "success":
        return True
    print(json.dumps(failure), file=news)
    return False


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
