"""The airflow command, with the libraries of a night loaded first: python -m lgd_models.orchestration.warm

Airflow forks each task from its scheduler or worker, so a task then starts at once instead of in seconds.
"""

import sys
from importlib import import_module

from lgd_models.memory import lasting_objects, own_the_process

_FOR_TASKS = (
    "duckdb",
    "lgd_models.estimators.model",
    "lgd_models.orchestration.night",
    "lgd_models.orchestration.timetable",
    "lgd_models.pipelines.runs.lifecycle",
)


def load_libraries() -> None:
    """Opens no file of the home and no connection, which the forked tasks would share."""
    from lgd_models.pipelines.nightly import STEPS
    from lgd_models.quality.gx import engine

    for name in _FOR_TASKS:
        import_module(name)
    for step in STEPS:
        assert callable(step.work)
    engine.warm_up()


def main() -> None:
    own_the_process()
    # Airflow sets up its configuration and its logging as it is imported, and must be the first to.
    airflow = import_module("airflow.__main__")
    with lasting_objects():
        load_libraries()
    sys.argv[0] = "airflow"
    airflow.main()


if __name__ == "__main__":
    main()
