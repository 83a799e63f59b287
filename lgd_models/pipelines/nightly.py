"""The steps of a night, as the DAG calls them one by one and as `lgd run` calls them together.

Steps hand on nothing but a run's id, so each can run on another machine, and each can be done again.
Airflow loads this module every time it reads the DAG, so a step's code is imported only when it is needed.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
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
    for_each_of: str | None = None
    """It is done once for each of the shares that this step has listed."""
    only_on_workers: bool = False
    """It takes a part of a later step's work. Where there are no workers, that step does it all."""
    takes_shards_of: str | None = None
    """In one process it may start on a shard as soon as that step has made it."""

    @property
    def work(self) -> Callable[..., object]:
        found: Callable[..., object] = getattr(import_module(f"{__package__}.night.{self.name}"), self.name)
        return found


STEPS = (
    NightStep("wait_for_feeds", after=None),
    NightStep("start", after="wait_for_feeds", only_on_workers=True),
    NightStep("pull_source", after="start", for_each_of="start", only_on_workers=True),
    NightStep("pull", after="pull_source"),
    NightStep("plan", after="pull", only_on_workers=True),
    NightStep("split", after="plan", for_each_of="plan", only_on_workers=True),
    NightStep("check_rows", after="split", for_each_of="plan", only_on_workers=True),
    NightStep("validate", after="check_rows", changes_run=True),
    NightStep("score", after="validate", changes_run=True, for_each_of="validate"),
    NightStep("audit", after="score", changes_run=True),
    # Loading need not wait for the audit: no reader sees a row until the run is published.
    NightStep("load", after="audit", changes_run=True, for_each_of="validate", takes_shards_of="score"),
    NightStep("publish", after="load", changes_run=True),
    NightStep("report", after="publish"),
    NightStep("alert_on_movement", after="publish"),
)


def steps(*, on_workers: bool) -> list[NightStep]:
    """The night's steps where several machines share it, or else where one does it all."""
    kept, earlier = [], dict[str | None, str | None]()
    for step in STEPS:
        after = earlier.get(step.after, step.after)
        if step.only_on_workers and not on_workers:
            earlier[step.name] = after
        else:
            kept.append(replace(step, after=after))
    return kept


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


def start(
    home: Home, as_of: date, *, by: str, restate: str | None = None, accept: str | None = None
) -> tuple[int, list[list[tuple[str, int]]]] | None:
    """A run for `pull` to go on with, and the groups of sources that `pull_source` can take side by side."""
    from lgd_models.pipelines.night.start import start

    with Installation(home) as site:
        return start(site, as_of, by=by, restate=restate, accept=accept)


def pull_source(home: Home, as_of: date, run_id: int, sources: Sequence[tuple[str, int]]) -> None:
    from lgd_models.pipelines.night.pull import open_run
    from lgd_models.pipelines.night.pull_source import pull_source

    with Installation(home) as site:
        if run := open_run(site, as_of, run_id):
            pull_source(run, sources)


def pull(
    home: Home,
    as_of: date,
    *,
    by: str,
    restate: str | None = None,
    accept: str | None = None,
    run_id: int | None = None,
) -> Outcome:
    """`run_id` is what `start` gave, if that was called."""
    from lgd_models.pipelines.night.pull import pull

    with Installation(home) as site:
        started = pull(site, as_of, by=by, restate=restate, accept=accept, started=run_id)
        return (
            Outcome(as_of, started.run_id, "running")
            if started.row.status == "running"
            else _outcome(started)
        )


def plan(home: Home, run_id: int) -> list[int]:
    """Returns the partitions to split and to check. `validate` does all three, unless they have been done."""
    with Installation(home) as site:
        planned = _perform(site, run_id, "plan").validation
        return list(range(len(planned.plan.partitions))) if planned.is_planned() else []


def split(home: Home, run_id: int, partition: int) -> None:
    with Installation(home) as site:
        _perform(site, run_id, "split", partition)


def check_rows(home: Home, run_id: int, partition: int) -> None:
    with Installation(home) as site:
        _perform(site, run_id, "check_rows", partition)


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

    with Installation(home) as site, ThreadPoolExecutor(1) as aside:
        warm_up = partial(aside.submit, engine.warm_up)
        night = pull(site, as_of, by=by, restate=restate, accept=accept, meanwhile=warm_up)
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
        elif step.for_each_of:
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
