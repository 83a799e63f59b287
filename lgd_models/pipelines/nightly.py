"""The steps of a night, as the DAG calls them one by one and as `lgd run` calls them together.

Steps hand on nothing but a run's id, so each can run on another machine, and each can be done again.
"""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from lgd_models.config.home import Home
from lgd_models.feeds import pull as feeds
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.night import audit as auditing
from lgd_models.pipelines.night import publish as publishing
from lgd_models.pipelines.night import pull as intake
from lgd_models.pipelines.night import score as shards
from lgd_models.pipelines.night import validate as validating
from lgd_models.pipelines.runs import lifecycle
from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.quality.gx import engine
from lgd_models.warehouse import runs

THREADS = 2


@dataclass(frozen=True)
class Outcome:
    as_of: date
    run_id: int
    status: Literal["running", "unchanged", "published"]
    totals: dict[str, float] = field(default_factory=dict)
    findings: dict[str, int] = field(default_factory=dict)
    """How many there are of each consequence."""
    alerts: list[str] = field(default_factory=list)


def missing_feeds(home: Home, as_of: date) -> list[str]:
    """The feeds that the night needs and that are not there yet."""
    with Installation(home) as site:
        needed = intake.needed_feeds(site, site.registry.in_force(as_of))
    absent = (feeds.missing(name, home.settings.feeds[name], as_of, home.folder) for name in needed)
    return [what for what in absent if what]


def pull(
    home: Home, as_of: date, *, by: str, restate: str | None = None, accept: str | None = None
) -> Outcome:
    with Installation(home) as site:
        started = intake.start(site, as_of, by=by, restate=restate, accept=accept)
        return (
            Outcome(as_of, started.run_id, "running")
            if started.row.status == "running"
            else _outcome(started)
        )


def validate(home: Home, run_id: int) -> list[int]:
    """Returns the shards to score and to load."""
    return _step(home, run_id, "validate", validating.validate).shards


def score(home: Home, run_id: int, shard: int) -> None:
    _step(home, run_id, "score", lambda run: shards.score(run, shard))


def audit(home: Home, run_id: int) -> None:
    _step(home, run_id, "audit", auditing.audit)


def load(home: Home, run_id: int, shard: int) -> None:
    _step(home, run_id, "load", lambda run: shards.load(run, shard))


def publish(home: Home, run_id: int) -> Outcome:
    with Installation(home) as site:
        return _outcome(lifecycle.perform(site, run_id, "publish", publishing.publish), run_id)


def fail(home: Home, run_id: int, reason: str) -> None:
    with Installation(home) as site:
        lifecycle.fail(site, run_id, reason)


def run(
    home: Home, as_of: date, *, by: str, restate: str | None = None, accept: str | None = None
) -> Outcome:
    """A whole night in this process."""
    with Installation(home) as site:
        night = intake.start(site, as_of, by=by, restate=restate, accept=accept, meanwhile=engine.warm_up)
        if night.row.status != "running":
            return _outcome(night)
        run_id = night.run_id
        try:
            lifecycle.perform(site, run_id, "validate", validating.validate)
            lifecycle.perform(site, run_id, "audit", _score_audit_and_load)
            night = lifecycle.perform(site, run_id, "publish", publishing.publish)
        except BaseException as error:
            lifecycle.fail_quietly(site, run_id, error)
            raise
        return _outcome(night, run_id)


def _score_audit_and_load(night: StoredRun) -> None:
    """Loads each shard as soon as it is scored. No reader sees it unless the audit passes."""
    loading = ThreadPoolExecutor(1 if night.site.warehouse.is_sqlite else THREADS)
    loads: list[Future[None]] = []
    try:
        for shard in night.shards:
            scores = shards.score(night, shard)
            # Where loading falls behind, the shards that wait are read back later, not kept in memory.
            waiting = sum(not load.done() for load in loads)
            loads.append(loading.submit(shards.load, night, shard, scores if waiting <= THREADS else None))
        auditing.audit(night)
        for loaded in loads:
            loaded.result()
    finally:
        loading.shutdown(cancel_futures=True)


def _step(home: Home, run_id: int, name: str, work: Callable[[StoredRun], object]) -> StoredRun:
    with Installation(home) as site:
        return lifecycle.perform(site, run_id, name, work)


def _outcome(current: StoredRun, own_run_id: int | None = None) -> Outcome:
    with current.site.warehouse.read() as connection:
        findings = runs.count_findings(connection, current.run_id)
    totals = current.manifest["totals"]
    if current.run_id != own_run_id:
        return Outcome(current.as_of, current.run_id, "unchanged", totals, findings)
    return Outcome(current.as_of, current.run_id, "published", totals, findings, publishing.alerts(current))
