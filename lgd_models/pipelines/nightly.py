"""The steps of a night, as the DAG calls them one by one and as `lgd run` calls them together.

Steps hand on nothing but a run's id, so each can run on another machine, and each can be done again.
Airflow loads this module every time it reads the DAG, so a step's code is imported only when it is needed.
"""

from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Literal

from lgd_models.config.home import Home
from lgd_models.memory import lasting_objects
from lgd_models.pipelines.installation import Installation
from lgd_models.warehouse import runs

if TYPE_CHECKING:
    from lgd_models.pipelines.runs.stored_run import StoredRun

THREADS = 2


@dataclass(frozen=True)
class NightStep:
    """A task of the DAG. Its work is the function of its name, in the file of its name under night/."""

    name: str
    after: str | None
    changes_run: bool = False
    """It takes a run from its archived feeds towards publication."""
    per_shard: bool = False
    takes_shards_of: str | None = None
    """In one process it may start on a shard as soon as that step has made it."""

    @property
    def work(self) -> Callable[..., object]:
        found: Callable[..., object] = getattr(import_module(f"{__package__}.night.{self.name}"), self.name)
        return found


STEPS = (
    NightStep("wait_for_feeds", after=None),
    NightStep("pull", after="wait_for_feeds"),
    NightStep("validate", after="pull", changes_run=True),
    NightStep("score", after="validate", changes_run=True, per_shard=True),
    NightStep("audit", after="score", changes_run=True),
    # Loading need not wait for the audit: no reader sees a row until the run is published.
    NightStep("load", after="audit", changes_run=True, per_shard=True, takes_shards_of="score"),
    NightStep("publish", after="load", changes_run=True),
    NightStep("report", after="publish"),
    NightStep("alert_on_movement", after="publish"),
)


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
    from lgd_models.pipelines.night.wait_for_feeds import wait_for_feeds

    with Installation(home) as site:
        return wait_for_feeds(site, as_of)


def pull(
    home: Home, as_of: date, *, by: str, restate: str | None = None, accept: str | None = None
) -> Outcome:
    from lgd_models.pipelines.night.pull import pull

    with Installation(home) as site:
        started = pull(site, as_of, by=by, restate=restate, accept=accept)
        return (
            Outcome(as_of, started.run_id, "running")
            if started.row.status == "running"
            else _outcome(started)
        )


def validate(home: Home, run_id: int) -> list[int]:
    """Returns the shards to score and to load."""
    with Installation(home) as site:
        return _perform(site, run_id, "validate").shards


def score(home: Home, run_id: int, shard: int) -> None:
    with Installation(home) as site:
        _perform(site, run_id, "score", shard)


def audit(home: Home, run_id: int) -> None:
    with Installation(home) as site:
        _perform(site, run_id, "audit")


def load(home: Home, run_id: int, shard: int) -> None:
    with Installation(home) as site:
        _perform(site, run_id, "load", shard)


def publish(home: Home, run_id: int) -> Outcome:
    with Installation(home) as site:
        return _outcome(_perform(site, run_id, "publish"), run_id)


def report(home: Home, run_id: int) -> None:
    from lgd_models.pipelines.night.report import report
    from lgd_models.pipelines.runs.stored_run import StoredRun

    with Installation(home) as site:
        report(StoredRun.get(site, run_id))


def fail(home: Home, run_id: int, reason: str) -> None:
    from lgd_models.pipelines.runs import lifecycle

    with Installation(home) as site:
        lifecycle.fail(site, run_id, reason)


def run(
    home: Home, as_of: date, *, by: str, restate: str | None = None, accept: str | None = None
) -> Outcome:
    """A whole night in this process."""
    with lasting_objects():
        from lgd_models.pipelines.night.pull import pull
        from lgd_models.pipelines.runs import lifecycle
        from lgd_models.quality.gx import engine

    with Installation(home) as site:
        night = pull(site, as_of, by=by, restate=restate, accept=accept, meanwhile=engine.warm_up)
        if night.row.status != "running":
            return _outcome(night)
        run_id = night.run_id
        try:
            with _InOneProcess(1 if site.warehouse.is_sqlite else THREADS) as process:
                for step in (step for step in STEPS if step.changes_run):
                    night = lifecycle.perform(site, run_id, step.name, partial(process.do, step))
        except BaseException as error:
            lifecycle.fail_quietly(site, run_id, error)
            raise
        return _outcome(night, run_id)


class _InOneProcess:
    """Does whole steps. One that takes another's shards starts early, on other threads."""

    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads)
        self._begun: dict[NightStep, list[Future[object]]] = defaultdict(list)

    def __enter__(self) -> "_InOneProcess":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def do(self, step: NightStep, night: "StoredRun") -> None:
        if step.takes_shards_of:
            for begun in self._begun[step]:
                begun.result()
        elif step.per_shard:
            for shard in night.shards:
                self._hand_on(step, night, shard, step.work(night, shard))
        else:
            step.work(night)

    def _hand_on(self, step: NightStep, night: "StoredRun", shard: int, made: object) -> None:
        for taker in (other for other in STEPS if other.takes_shards_of == step.name):
            # Where it falls behind, the shards that wait are read back later, not kept in memory.
            behind = sum(not begun.done() for begun in self._begun[taker]) > THREADS
            self._begun[taker].append(self._pool.submit(taker.work, night, shard, None if behind else made))


def _perform(site: Installation, run_id: int, name: str, *shard: int) -> "StoredRun":
    from lgd_models.pipelines.runs import lifecycle

    [step] = (step for step in STEPS if step.name == name)
    return lifecycle.perform(site, run_id, name, lambda night: step.work(night, *shard))


def _outcome(current: "StoredRun", own_run_id: int | None = None) -> Outcome:
    from lgd_models.pipelines.night.alert_on_movement import alert_on_movement

    with current.site.warehouse.read() as connection:
        findings = runs.count_findings(connection, current.run_id)
    totals = current.manifest.totals
    if current.run_id != own_run_id:
        return Outcome(current.as_of, current.run_id, "unchanged", totals, findings)
    return Outcome(current.as_of, current.run_id, "published", totals, findings, alert_on_movement(current))
