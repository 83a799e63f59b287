"""The tasks of lgd_nightly. Each calls one step of the pipeline."""

import logging
from datetime import UTC, date, datetime, timedelta
from typing import Any

from airflow.sdk import Asset, Context, conf
from airflow.sdk.exceptions import AirflowRescheduleException, AirflowSkipException

from lgd_models.config.home import Home
from lgd_models.errors import LgdError, UsageError
from lgd_models.orchestration import lineage, metrics
from lgd_models.orchestration.alerts import Alert, Notifier
from lgd_models.orchestration.announcements import announce
from lgd_models.orchestration.operations import read_operations
from lgd_models.orchestration.step import (
    alert_on_failure,
    cause_of,
    check_params,
    date_param,
    is_blocked,
    link_to,
    note_lineage,
    started_by,
    text_param,
)
from lgd_models.pipelines import nightly
from lgd_models.pipelines.runs.status import note_wait

SCORES = Asset("lgd_scores")
STARTED = "run_id"
OUTLETS = {"publish": [SCORES]}
FEEDS_PAUSE, TURN_PAUSE = timedelta(minutes=1), timedelta(seconds=15)

log = logging.getLogger(__name__)


def as_of_date(context: Context) -> date:
    run = context["dag_run"]
    return date_param(context, "as_of") or read_operations().schedule.as_of_for(
        run.logical_date, run.run_after
    )


def wait_for_feeds(context: Context) -> str:
    """Gives up the worker between looks. A feed that never comes is left for `pull` to put on record."""
    check_params(context)
    home, as_of, now = Home.open(), as_of_date(context), datetime.now(UTC)
    schedule, run_type = read_operations().schedule, context["dag_run"].run_type
    log.info("The as-of date is %s.", as_of)
    waits = run_type == "scheduled" and now < schedule.end_of_wait(as_of)
    missing = nightly.missing_feeds(home, as_of) if waits else []
    if run_type == "scheduled":
        note_wait(home, as_of, missing)
    if missing:
        _look_again(now + FEEDS_PAUSE, "\n".join(missing))
    # The gates and delta feeds build on the date before, and a backfill or a catch-up starts many at once.
    if run_type != "manual":
        earlier = [
            schedule.moment(day) for day in schedule.dates.before(as_of, schedule.settings.catch_up + 1)
        ]
        if ahead := context["ti"].get_dr_count(
            context["ti"].dag_id, logical_dates=earlier, states=["running"]
        ):
            _look_again(now + ahead * TURN_PAUSE, f"Earlier nights that are still running: {ahead}.")
    return as_of.isoformat()


def _look_again(when: datetime, reason: str) -> None:
    log.info("Waiting:\n%s", reason)
    raise AirflowRescheduleException(when)  # type: ignore[no-untyped-call]


def on_workers() -> bool:
    """Whether tasks can run on other machines. On one, every further task only costs time."""
    return "LocalExecutor" not in str(conf.get("core", "executor")).split(",")[0]


def _asked(context: Context) -> dict[str, Any]:
    reasons = {name: text_param(context, name) for name in ("restate", "accept")}
    return {"by": started_by(context), **reasons}


def start(context: Context) -> list[dict[str, Any]]:
    """Never no task at all: Airflow would skip the rest of the night."""
    if (started := nightly.start(Home.open(), as_of_date(context), **_asked(context))) is None:
        return [{"sources": []}]
    context["ti"].xcom_push(STARTED, started[0])
    most = conf.getint("core", "max_map_length")
    groups = [[source for group in started[1][first::most] for source in group] for first in range(most)]
    return [{"sources": [list(source) for source in group]} for group in groups if group]


def _started(context: Context) -> Any:
    return (
        context["ti"].xcom_pull(task_ids="start", key=STARTED) if "start" in context["dag"].task_ids else None
    )


def pull_source(context: Context, sources: list[tuple[str, int]]) -> None:
    if sources:
        named = [(feed, place) for feed, place in sources]
        nightly.pull_source(Home.open(), as_of_date(context), _started(context), named)


def pull(context: Context) -> int:
    as_of = as_of_date(context)
    link_to(context, "findings", as_of=as_of)
    outcome = nightly.pull(Home.open(), as_of, run_id=_started(context), **_asked(context))
    if outcome.status == "unchanged":
        link_to(context, "report", as_of=as_of)
        raise AirflowSkipException(f"{as_of} is already published from the same inputs. Nothing changes.")
    note_lineage(context, lambda: lineage.of_pull(Home.open(), outcome.run_id))
    return outcome.run_id


def _run_id(context: Context) -> Any:
    """None until `pull` has succeeded."""
    return context["ti"].xcom_pull(task_ids="pull")


def plan(context: Context) -> list[dict[str, int]]:
    return shares(
        len(nightly.plan(Home.open(), _run_id(context))) or 1, conf.getint("core", "max_map_length")
    )


def split(context: Context, shard: int, count: int = 1) -> None:
    for each in range(shard, shard + count):
        nightly.split(Home.open(), _run_id(context), each)


def check_rows(context: Context, shard: int, count: int = 1) -> None:
    for each in range(shard, shard + count):
        nightly.check_rows(Home.open(), _run_id(context), each)


def validate(context: Context) -> list[dict[str, int]]:
    link_to(context, "findings", as_of=as_of_date(context))
    return shares(len(nightly.validate(Home.open(), _run_id(context))), conf.getint("core", "max_map_length"))


def shares(shards: int, most_tasks: int) -> list[dict[str, int]]:
    """The arguments of each mapped task: one shard, or several where Airflow would refuse so many tasks."""
    size = -(-shards // most_tasks) or 1
    return [{"shard": first, "count": min(size, shards - first)} for first in range(0, shards, size)]


def score(context: Context, shard: int, count: int = 1) -> None:
    for each in range(shard, shard + count):
        nightly.score(Home.open(), _run_id(context), each)


def audit(context: Context) -> None:
    link_to(context, "findings", as_of=as_of_date(context))
    nightly.audit(Home.open(), _run_id(context))


def load(context: Context, shard: int, count: int = 1) -> None:
    for each in range(shard, shard + count):
        nightly.load(Home.open(), _run_id(context), each)


def publish(context: Context) -> list[str]:
    home = Home.open()
    outcome = nightly.publish(home, _run_id(context))
    note_lineage(context, lambda: lineage.of_publication(home, outcome))
    metrics.send_night(home, outcome)
    link_to(context, "report", as_of=outcome.as_of)
    context["outlet_events"][SCORES].extra = {"as_of": outcome.as_of.isoformat(), "run_id": outcome.run_id}
    return list(outcome.alerts)


def report(context: Context) -> None:
    link_to(context, "report", as_of=as_of_date(context))
    nightly.report(Home.open(), _run_id(context))


def alert_on_movement(context: Context) -> None:
    as_of, moves = as_of_date(context), context["ti"].xcom_pull(task_ids="publish")
    link = link_to(context, "report", as_of=as_of)
    if moves:
        title = f"LGDs for {as_of} are published, and need a look"
        Notifier(Alert("movement", title, "\n".join(moves), link))(context)
    if text_param(context, "restate"):
        announce(Home.open())


def on_failure(context: Context, task_id: str) -> None:
    """After a task's last try. The alert goes first, since the warehouse may be what failed."""
    try:
        night = f"LGD night {as_of_date(context)}"
    except UsageError:
        night = "LGD night"
    if task_id in ("report", "alert_on_movement"):
        alert_on_failure(context, task_id, f"{night} is published, but {task_id} failed")
        return
    alert_on_failure(
        context, task_id, f"{night} {'is blocked' if is_blocked(context) else 'failed'} at {task_id}"
    )
    metrics.count_night("blocked" if is_blocked(context) else "failed")
    _record_failure(context, _started(context) if task_id == "pull_source" else _run_id(context))


def _record_failure(context: Context, run_id: int | None) -> None:
    if run_id is None:
        return
    try:
        nightly.fail(Home.open(), run_id, cause_of(context))
    except LgdError as error:
        log.warning("The failure could not be recorded in the warehouse: %s", error)
