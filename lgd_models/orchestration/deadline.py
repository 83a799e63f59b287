"""The task of lgd_deadline, and what stands in for it when no worker is free."""

import threading
from datetime import UTC, datetime, timedelta
from queue import Empty, SimpleQueue
from typing import Any

from airflow.sdk import Context
from airflow.sdk.exceptions import AirflowSkipException

from lgd_models.config.home import Home
from lgd_models.errors import LgdError
from lgd_models.orchestration import metrics
from lgd_models.orchestration.alerts import Alert, Notifier
from lgd_models.orchestration.connections import use_airflow_connections
from lgd_models.orchestration.links import page_url
from lgd_models.orchestration.operations import read_operations
from lgd_models.orchestration.step import Stopped, failure_handling, link_to
from lgd_models.pipelines.runs.status import Status, status

TIME_TO_CHECK = timedelta(seconds=90)
# The DAG processor ends a callback after 50 seconds.
WAREHOUSE_SECONDS = 15


def check_deadline(context: Context) -> None:
    link_to(context, "")
    if _is_a_day_off(context):
        raise AirflowSkipException("No date falls due today.")
    found = status(Home.open(), datetime.now(UTC))
    metrics.send_deadline(found)
    if not found.published:
        Notifier(_missed(found))(context)
        raise Stopped(found.headline, silent=True)


def even_with_no_worker() -> dict[str, Any]:
    """The DAG's arguments. A run whose task finds no free worker, or hangs, is soon timed out.

    Airflow then calls back in its DAG processor, which needs no worker, and the check is made there.
    """
    usual = failure_handling()

    def run_failed(context: Context) -> None:
        if context.get("reason") != "timed_out":
            usual["on_failure_callback"](context)
        elif not _is_a_day_off(context) and (alert := _look()):
            Notifier(alert)(context)

    return usual | {"dagrun_timeout": TIME_TO_CHECK, "on_failure_callback": run_failed}


def _is_a_day_off(context: Context) -> bool:
    """A date that is late is announced once, and not again on each day off that follows."""
    schedule, run = read_operations().schedule, context["dag_run"]
    deadline = schedule.deadline(schedule.last_due(datetime.now(UTC)))
    return (
        run.run_type == "scheduled" and schedule.local(deadline).date() < schedule.local(run.run_after).date()
    )


def _missed(found: Status) -> Alert:
    return Alert("deadline", f"LGDs for {found.due} missed their deadline", found.headline, page_url())


def _look() -> Alert | None:
    """On a thread that can be left behind, since the warehouse may be what hangs."""
    answers: SimpleQueue[Status | str] = SimpleQueue()

    def ask() -> None:
        try:
            answers.put(status(Home.open(), datetime.now(UTC)))
        except LgdError as error:
            answers.put(str(error))

    use_airflow_connections()
    threading.Thread(target=ask, daemon=True).start()
    try:
        found = answers.get(timeout=WAREHOUSE_SECONDS)
    except Empty:
        found = "The warehouse does not answer. Look for a session that holds a lock on it."
    if isinstance(found, str):
        return Alert("deadline", "The deadline of the LGDs could not be checked", found, page_url())
    return None if found.published else _missed(found)
