"""The operator behind every task: what is retried, what the log ends with, and who is told."""

import faulthandler
import getpass
import logging
import signal
import textwrap
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

from airflow.providers.standard.operators.python import PythonOperator
from airflow.sdk import BaseOperator, BaseOperatorLink, Context
from airflow.sdk.exceptions import (
    AirflowFailException,
    AirflowRescheduleException,
    AirflowRuntimeError,
    AirflowSkipException,
    AirflowTaskTimeout,
)
from airflow.sdk.types import TaskInstanceKey

from lgd_models.config.documents import unknown
from lgd_models.config.urls import redact
from lgd_models.errors import Blocked, LgdError, Unavailable, UsageError, in_airflow_terms
from lgd_models.orchestration.alerts import Alert, AlertKind, Notifier
from lgd_models.orchestration.connections import use_airflow_connections
from lgd_models.orchestration.lineage import Lineage
from lgd_models.orchestration.links import page_url
from lgd_models.orchestration.operations import read_operations

if TYPE_CHECKING:
    from airflow.providers.openlineage.extractors import OperatorLineage

LOG_WIDTH = 90
REPORTED = "failure_reported"
# The user whom Airflow names for a run of `airflow dags test`.
NO_SERVER = "dag_test"
WORKER_LOST = (
    "The task was stopped from outside: its worker died, ran out of memory or was restarted, or it hung "
    "past its time limit, or someone marked it as failed.\nCheck the worker, then clear the task."
)
OUT_OF_MEMORY = (
    "The task ran out of memory.\nLower shard_rows under [staging] in lgd.toml, or give the worker more, "
    "and start the run again."
)
OUT_OF_TIME = (
    "The task passed its time limit, and was stopped.\nLook for a lock in the warehouse, or a source that "
    "does not answer. If it needs longer, raise task_minutes under [schedule] in lgd.toml. Then clear it."
)
INTERRUPT_AGAIN_SECONDS, GRACE_SECONDS = 15, 120

log = logging.getLogger(__name__)


class Stopped(AirflowFailException):
    """Fails a task with no retry. `silent` leaves out the alert that a failure sends."""

    def __init__(self, message: str, exit_status: int = 1, *, silent: bool = False) -> None:
        super().__init__(message)
        self.exit_status, self.silent = exit_status, silent


class PageLink(BaseOperatorLink):
    """A button on the task, to the page that the task named with `link_to`."""

    name = "LGD report"

    def get_link(self, operator: BaseOperator, *, ti_key: TaskInstanceKey) -> str:
        return getattr(operator, "page", None) or page_url()


def link_to(context: Context, page: str, **query: object) -> str:
    url = page_url(page, **query)
    context["ti"].task.page = url
    return url


def note_lineage(context: Context, lineage: Callable[[], Lineage]) -> None:
    context["ti"].task.lineage = lineage


class Step(PythonOperator):
    """Calls `python_callable(context, **op_kwargs)`."""

    operator_extra_links = (PageLink(),)

    lineage: Callable[[], Lineage] | None = None
    """What the task read and wrote. It is worked out only if OpenLineage asks, and cannot fail the task."""

    def execute(self, context: Context) -> Any:
        with _no_hanging():
            return attempt(lambda: self.python_callable(context, **self.op_kwargs))

    def get_openlineage_facets_on_complete(self, task_instance: object) -> "OperatorLineage[Any, Any] | None":
        return self.lineage().for_openlineage() if self.lineage else None


@contextmanager
def _no_hanging() -> Iterator[None]:
    """Airflow interrupts a task once at its time limit, which a task that waits for a hung thread survives.

    So the interruption is repeated. A task that hangs inside a driver feels none, and its process is ended.
    """
    left, _ = signal.getitimer(signal.ITIMER_REAL)
    if left:
        signal.setitimer(signal.ITIMER_REAL, left, INTERRUPT_AGAIN_SECONDS)
        faulthandler.dump_traceback_later(left + GRACE_SECONDS, exit=True, file=2)
    try:
        yield
    finally:
        if left:
            faulthandler.cancel_dump_traceback_later()


def attempt(work: Callable[[], Any]) -> Any:
    """Only a passing fault is left for Airflow to retry."""
    use_airflow_connections()
    failure: Exception
    try:
        return work()
    except (AirflowSkipException, AirflowRescheduleException, AirflowRuntimeError):
        raise
    except Stopped as error:
        failure = error
    except Unavailable as error:
        failure = Unavailable(redact(str(error)))
    except LgdError as error:
        failure = Stopped(in_airflow_terms(redact(str(error))), error.exit_status)
    except AirflowTaskTimeout:
        failure = Stopped(OUT_OF_TIME)
    except MemoryError:
        failure = Stopped(OUT_OF_MEMORY)
    except Exception as error:
        log.error("%s", redact(traceback.format_exc()))
        failure = Stopped(
            f"Unexpected {type(error).__name__}: {redact(str(error))}\n"
            "This is a fault in the software or its installation. Report it with this task's log."
        )
    # Raised out here, so that Airflow does not log the original, which may hold a password.
    raise failure


def cause_of(context: Context) -> str:
    error = context.get("exception")
    return redact(str(error)) if error else WORKER_LOST


def is_blocked(context: Context) -> bool:
    return getattr(context.get("exception"), "exit_status", None) == Blocked.exit_status


def alert_on_failure(context: Context, task_id: str, title: str | None = None) -> None:
    """When many shards fail together, the first of them speaks for all."""
    ti, error = context["ti"], context.get("exception")
    if error and _earlier_shard_failed(context):
        return
    if not getattr(error, "silent", False):
        kind: AlertKind = "blocked" if is_blocked(context) else "failed"
        alert = Alert(kind, title or f"{ti.dag_id} failed at {task_id}", cause_of(context), ti.log_url)
        try:
            Notifier(alert)(context)
        except Unavailable as undelivered:
            log.warning("%s", undelivered)
    if error:
        ti.xcom_push(REPORTED, True)


def end_log_with_cause(context: Context) -> None:
    """The last callback. Airflow's viewer folds what callbacks log, and does not wrap long lines."""
    log.info("::endgroup::")
    if page := getattr(context["ti"].task, "page", None):
        log.info("More at %s", page)
    for paragraph in cause_of(context).splitlines():
        for line in textwrap.wrap(paragraph, LOG_WIDTH, break_long_words=False, break_on_hyphens=False):
            log.error("%s", line)


def _earlier_shard_failed(context: Context) -> bool:
    ti = context["ti"]
    if ti.map_index is None or ti.map_index <= 0:
        return False
    try:
        states = ti.get_task_states(ti.dag_id, task_ids=[ti.task_id], run_ids=[ti.run_id])[ti.run_id]
    except (AirflowRuntimeError, KeyError):
        return False
    return any(states.get(f"{ti.task_id}_{index}") == "failed" for index in range(ti.map_index))


def failure_handling(on_failure: Callable[[Context, str], None] = alert_on_failure) -> dict[str, Any]:
    """A DAG's arguments for time limits, retries and alerts. `on_failure` gets the context and a task's id.

    A task reports its own failure. Airflow calls nothing back for one whose process is killed, as when
    memory runs out, so the run reports a failure that no task has.
    """

    def task_failed(context: Context) -> None:
        if context.get("exception"):
            on_failure(context, context["ti"].task_id)

    def run_failed(context: Context) -> None:
        # With no server, tasks run in this very process, so none can have been killed.
        if context["dag_run"].triggering_user_name == NO_SERVER:
            return
        use_airflow_connections()
        ti = context["ti"]
        if not any(ti.xcom_pull(task_ids=context["dag"].task_ids, key=REPORTED) or ()):
            on_failure(context, ti.task_id)

    return {
        "on_failure_callback": run_failed,
        "default_args": {
            "owner": "lgd",
            "execution_timeout": timedelta(minutes=read_operations().schedule.settings.task_minutes),
            "retries": 3,
            "retry_delay": timedelta(seconds=30),
            "retry_exponential_backoff": 2,
            "on_retry_callback": end_log_with_cause,
            "on_failure_callback": [task_failed, end_log_with_cause],
        },
    }


def text_param(context: Context, name: str) -> str | None:
    """A parameter of the run. The trigger form sends an empty field as null or as empty text.

    From the run's own conf: Airflow can be set to keep that out of `params`.
    """
    return str((context["dag_run"].conf or {}).get(name) or "").strip() or None


def date_param(context: Context, name: str) -> date | None:
    given = text_param(context, name)
    try:
        return None if given is None else date.fromisoformat(given)
    except ValueError:
        raise UsageError(f'{name}: "{given}" is not a date. Start a run with it as YYYY-MM-DD.') from None


def check_params(context: Context) -> None:
    """Airflow takes any name, and a misspelt as_of would score another date."""
    known = list(context["dag"].params)
    for name in context["dag_run"].conf or ():
        if name not in known:
            raise UsageError(f"This run was given the {unknown('parameter', name, known)} Start a new one.")


def started_by(context: Context) -> str:
    """The login that triggered the run. A run with no server has none, so it is the system's user."""
    user = context["dag_run"].triggering_user_name or "airflow"
    if user == NO_SERVER:
        with suppress(KeyError, OSError):
            return getpass.getuser()
    return user
