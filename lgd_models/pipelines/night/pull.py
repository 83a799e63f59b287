"""The first step of a night: fixes the model versions, archives the feeds, and sees if they are new."""

import json
import logging
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from lgd_models import __version__
from lgd_models.config.feed_schema import FEEDS
from lgd_models.errors import Blocked, Refused, UsageError
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.extract import Extract
from lgd_models.feeds.pull import FeedPull, SourceName
from lgd_models.feeds.source_pull import PullOccasion
from lgd_models.feeds.sources.snapshots import Snapshots
from lgd_models.findings import Finding
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.runs import closing, date_rules, lifecycle
from lgd_models.pipelines.runs.stored_run import SUITES_FILE, StoredRun, previous_run
from lgd_models.quality.gx import suites
from lgd_models.quality.validation import NIGHTLY_FEEDS, macro_names
from lgd_models.registry.version import Version
from lgd_models.scoring.needs import feed_columns
from lgd_models.values import name_key
from lgd_models.warehouse import dates, runs
from lgd_models.warehouse.store import sha256

log = logging.getLogger(__name__)


class _AlreadyPublished(Refused):
    """The run is forgotten by now, and SQLite may have given its id to another."""


def pull(
    site: Installation,
    as_of: date,
    *,
    by: str,
    restate: str | None,
    accept: str | None,
    meanwhile: Callable[[], object] | None = None,
    started: int | None = None,
) -> StoredRun:
    """A new run with its feeds archived, or the published one where the inputs are the same.

    `meanwhile` is called while the feeds are read, if the night is likely to go on. `started` is a run that
    was opened for it, and some of whose sources other tasks may have pulled.
    """
    opened = open_run(site, as_of, started)
    while True:
        run, opened = opened or new_run(site, as_of, by, restate, accept), None
        try:
            return _pull(run, meanwhile)
        except _AlreadyPublished:
            raise
        except BaseException as error:
            if not isinstance(error, Exception) or not lifecycle.is_superseded(site, run.run_id):
                if isinstance(error, Blocked):
                    lifecycle.block(run, "pull", error)
                lifecycle.fail_quietly(site, run.run_id, error)
                raise
            # Another run published the date meanwhile. Starting over shows whether the inputs are the same.
            site.store.remove(run.folder)


def open_run(site: Installation, as_of: date, run_id: int | None) -> StoredRun | None:
    """That run, if it is still waiting for the date's feeds."""
    with site.warehouse.read() as connection:
        row = None if run_id is None else runs.get(connection, run_id)
    is_open = row and (row.as_of_date, row.status, row.fingerprint) == (as_of, "running", None)
    return StoredRun(site, row) if row and is_open else None


def is_to_compare(run: StoredRun) -> bool:
    """Whether the date is published, so that its feeds are pulled only to see if they are the same."""
    with run.site.warehouse.read() as connection:
        return not run.row.restate_reason and runs.published(connection, run.as_of) is not None


def pulled_file(
    run: StoredRun, source: SourceName, versions: Sequence[Version], previous: StoredRun | None
) -> str:
    """The record of a source that another task has pulled. It is named for all that the pull went by."""
    settings = run.site.home.settings
    terms = [settings.feeds[source[0]], settings.timezone, settings.reporting_currency, is_to_compare(run)]
    terms += [previous and previous.run_id, *(version.label for version in versions)]
    return f"pulled-{source[0]}-{source[1]}-{sha256(repr(terms).encode())[:16]}.json"


def earlier_rates(site: Installation, previous: StoredRun | None) -> dict[str, float]:
    """The last usable rate of every currency that has had one."""
    if previous is None or previous.row.reporting_currency != site.home.settings.reporting_currency:
        return {}
    return {**previous.manifest.earlier_rates, **previous.validated.rates}


def needed_feeds(site: Installation, versions: Sequence[Version]) -> list[str]:
    wanted = [*NIGHTLY_FEEDS, *(["macro"] if macro_names(versions) else [])]
    return [name for name in wanted if name in site.home.settings.feeds]


def pull_feeds(
    site: Installation,
    as_of: date,
    versions: Sequence[Version],
    previous: StoredRun | None,
    folder: Path,
    meanwhile: Callable[[], object] | None = None,
    *,
    only_to_compare: bool = False,
    pulled: Callable[[SourceName], Extract | None] = lambda _: None,
) -> dict[str, Future[Extract]]:
    """Pulls the night's sources side by side, each to its own end, but for those that are `pulled`."""

    def source(name: str, place: int) -> Extract:
        return pulled((name, place)) or pulls[name].source(place)

    def feed(name: str) -> Extract:
        return pulls[name].together(lambda place: sources[name, place].result())

    names = needed_feeds(site, versions)
    with (
        feed_pulls(site, as_of, versions, previous, folder, only_to_compare, names) as pulls,
        ThreadPoolExecutor(2) as pool,
    ):
        sources = {(name, n): pool.submit(source, name, n) for name in names for n in range(len(pulls[name]))}
        pulling = {name: pool.submit(feed, name) for name in names}
        if meanwhile:
            meanwhile()
    return pulling


@contextmanager
def feed_pulls(
    site: Installation,
    as_of: date,
    versions: Sequence[Version],
    previous: StoredRun | None,
    folder: Path,
    only_to_compare: bool,
    names: Sequence[str],
) -> Iterator[dict[str, FeedPull]]:
    """A published date's feeds are not held against the previous date again: that may be another by now."""
    home, standard = site.home, None if only_to_compare else previous
    zone, currency = home.settings.timezone, home.settings.reporting_currency
    with _delta_bases(site, as_of, previous, names) as bases, Snapshots() as snapshots:
        yield {
            name: FeedPull(
                name,
                home.settings.feeds[name],
                PullOccasion(as_of, home.folder, folder, snapshots, zone, currency),
                _read_before(name, standard, versions),
                bases.get(name),
                standard.extracts.get(name) if standard else None,
            )
            for name in names
        }


def _check_state(site: Installation, as_of: date, restate: str | None) -> None:
    with site.warehouse.read() as connection:
        if restate is not None:
            closing.check_open(connection, as_of)
        elif (known := dates.get(connection, as_of)) and known.state == "pruned":
            raise Refused(
                f"{as_of} was published, and has since been pruned. "
                "To publish it anew, run again with --restate REASON."
            )


def new_run(site: Installation, as_of: date, by: str, restate: str | None, accept: str | None) -> StoredRun:
    for option, reason in (("restate", restate), ("accept", accept)):
        if reason is not None and not reason.strip():
            raise UsageError(f"--{option} needs a reason, which goes on record. Give one.")
    if "exposures" not in site.home.settings.feeds:
        raise UsageError("lgd.toml lists no exposures feed. Add [feeds.exposures] with a path or a query.")
    _check_state(site, as_of, restate)
    lifecycle.clear_away(site, as_of)
    with site.warehouse.write() as connection:
        run_id = runs.start(
            connection,
            as_of_date=as_of,
            started_at=datetime.now(UTC),
            started_by=by,
            restate_reason=restate,
            accept_reason=accept,
            code_version=__version__,
            reporting_currency=site.home.settings.reporting_currency,
            synthetic=site.home.settings.synthetic,
        )
        # The random part keeps two warehouses that share a home from sharing a folder.
        runs.change(
            connection, run_id, ["running"], folder=f"archive/{as_of}/{run_id}-{uuid.uuid4().hex[:8]}"
        )
    return StoredRun.get(site, run_id)


def _pull(run: StoredRun, meanwhile: Callable[[], object] | None) -> StoredRun:
    site, as_of, started = run.site, run.as_of, time.monotonic()
    date_rules.check_not_far(run)
    versions, previous = _versions_in_force(site, as_of), previous_run(site, as_of)
    rules = {name: suites.read(name, site.home.folder) for name in (*needed_feeds(site, versions), "scores")}
    goes_on = not is_to_compare(run)

    def pulled(source: SourceName) -> Extract | None:
        file = pulled_file(run, source, versions, previous)
        return Extract.model_validate_json(run.work.read(file)) if run.work.exists(file) else None

    log.info("Pulling the feeds for %s", as_of)
    with site.store.new_folder(f"{run.folder}/feeds") as folder:
        pulling = pull_feeds(
            site,
            as_of,
            versions,
            previous,
            folder,
            meanwhile if goes_on else None,
            only_to_compare=not goes_on,
            pulled=pulled,
        )
        extracts = _results(pulling)
    run.write(SUITES_FILE, suites.to_json(rules))
    inputs = {
        **{f"the {name} feed": extract.content_sha256 for name, extract in extracts.items()},
        "the model versions": " ".join(version.label for version in versions),
        "the reporting currency": run.row.reporting_currency,
        "the trusted rates": " ".join(sorted(site.home.settings.quality.trusted_rates)),
        "the home's own rules": sha256(suites.to_json(_added(rules))),
    }
    manifest, settings = run.manifest, site.home.settings
    # These count only where they are set, so that a date stored without them is still the same.
    if settings.warehouse.keep:
        manifest.keep = settings.warehouse.keep
        inputs["the kept columns"] = json.dumps(manifest.keep)
    if settings.warehouse.protection:
        manifest.protection = True
        inputs["the protection view"] = "filled"
    manifest.inputs, manifest.feeds = inputs, extracts
    manifest.versions = [version.label for version in versions]
    manifest.quality, manifest.shard_rows = settings.quality, settings.staging.shard_rows
    manifest.earlier_rates = earlier_rates(site, previous)
    is_delta = any(site.home.settings.feeds[name].mode == "delta" for name in extracts)
    return _go_on_or_not(
        run,
        started,
        fingerprint=sha256(json.dumps(inputs, sort_keys=True).encode()),
        input_hashes={name: extract.input_sha256 for name, extract in extracts.items()},
        model_versions=", ".join(manifest.versions),
        builds_on_run_id=previous.run_id if previous and is_delta else None,
    )


def _go_on_or_not(run: StoredRun, started: float, **values: Any) -> StoredRun:
    site = run.site
    with site.warehouse.write(lock=f"publish {run.as_of}") as connection:
        current = runs.published(connection, run.as_of)
        same = current is not None and current.fingerprint == values["fingerprint"]
        # With the same inputs there is still cause to restate: new code, or a restated day under a delta.
        renewed = current is not None and (
            current.code_version != __version__ or current.builds_on_run_id != values["builds_on_run_id"]
        )
        if current is None or (run.row.restate_reason and (renewed or not same)):
            lifecycle.save(run, connection, "pull", started, **values)
            current = None
        else:
            runs.forget(connection, run.run_id)
    if current is None:
        return StoredRun.get(site, run.run_id)
    site.store.remove(run.folder)
    if not same:
        then, now = StoredRun(site, current).manifest.inputs, run.manifest.inputs
        changed = ", ".join(name for name in {**then, **now} if then.get(name) != now.get(name))
        raise _AlreadyPublished(
            f"{run.as_of} is already published, by run {current.run_id}, and since then there is a change in "
            f"{changed}. To replace it, run again with --restate REASON."
        )
    return StoredRun(site, current)


def _added(rules: Mapping[str, list[suites.Rule]]) -> dict[str, list[suites.Rule]]:
    return {name: own for name, suite in rules.items() if (own := [rule for rule in suite if rule.added])}


def _versions_in_force(site: Installation, as_of: date) -> list[Version]:
    versions = site.registry.in_force(as_of)
    if not versions:
        message = (
            f"No approved model version is in force on {as_of}. "
            f"Approve one with: lgd model approve NAME@N --by USER --from {as_of}"
        )
        raise Blocked.by(Finding(rule="approved_version", message=message))
    return versions


def _read_before(feed: str, previous: StoredRun | None, versions: Sequence[Version]) -> list[str]:
    """The columns that the previous date had, and that tonight's scores would depend on."""
    if previous is None or feed not in previous.extracts:
        return []
    used = {name_key(name) for version in versions for name in feed_columns(version)}
    under_regime = any(version.policy.regime for version in versions)
    own = FEEDS[feed].columns if under_regime else FEEDS[feed].common_columns
    return [
        name
        for name in previous.extracts[feed].columns
        if name in own or (feed == "exposures" and name_key(name) in used)
    ]


@contextmanager
def _delta_bases(
    site: Installation, as_of: date, previous: StoredRun | None, names: Sequence[str]
) -> Iterator[dict[str, Archive]]:
    deltas = [name for name in names if site.home.settings.feeds[name].mode == "delta"]
    if previous is None or not deltas:
        yield {}
        return
    with site.warehouse.read() as connection:
        stale = runs.stale_dates(connection)
    date_rules.check_no_day_skipped(site.home, deltas[0], previous.as_of, as_of)
    if previous.as_of in stale:
        days = ", ".join(str(day) for day in stale if day < as_of)
        message = f"The {deltas[0]} feed is a delta on a stale book. First restate, in this order: {days}."
        raise Blocked.by(
            Finding(feed=deltas[0], rule="stale_day", value=str(previous.as_of), message=message)
        )
    with previous.archives(*deltas) as archives:
        yield archives


def _results(pulling: Mapping[str, Future[Extract]]) -> dict[str, Extract]:
    """Where some feeds block, it names them all."""
    errors = [error for future in pulling.values() if (error := future.exception())]
    blocked = [error for error in errors if isinstance(error, Blocked)]
    if errors and len(blocked) == len(errors):
        raise Blocked("\n".join(map(str, blocked)), [found for error in blocked for found in error.findings])
    for error in errors:
        if error not in blocked:
            raise error
    extracts = {name: future.result() for name, future in pulling.items()}
    for name, extract in extracts.items():
        log.info("  %s: %s rows", name, f"{extract.rows:,}")
        for note in extract.notes:
            log.info("  %s: %s", name, note)
    return extracts
