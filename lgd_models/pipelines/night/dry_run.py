"""A night's first two steps as a dry run: the feeds are read and validated, and nothing is stored."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.home import Home
from lgd_models.errors import Blocked, UsageError
from lgd_models.feeds import pull
from lgd_models.feeds.columns.cells import mask
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.night.feed_check import FeedCheck, FindingCount, read_feed
from lgd_models.pipelines.night.pull import earlier_rates, pull_feeds
from lgd_models.pipelines.runs.stored_run import StoredRun, previous_run
from lgd_models.quality import gates, validation
from lgd_models.quality.gx import engine, suites
from lgd_models.quality.inspection import Inspection
from lgd_models.quality.listing import bad_rows
from lgd_models.registry.version import Version


@dataclass
class Check:
    """`blocks` are the reasons for which a run would stop before scoring, or at its gates."""

    as_of: date
    versions: list[str]
    feeds: list[FeedCheck] = field(default_factory=list)
    validated: bool = False
    blocks: list[str] = field(default_factory=list)


def check(home: Home, as_of: date) -> Check:
    if "exposures" not in home.settings.feeds:
        raise UsageError("lgd.toml lists no exposures feed. Add [feeds.exposures] with a path or a query.")
    with Installation(home) as site, tempfile.TemporaryDirectory(prefix="lgd-") as scratch:
        folder = Path(scratch)
        versions, previous = site.registry.in_force(as_of), previous_run(site, as_of)
        pulling = pull_feeds(site, as_of, versions, previous, folder, engine.warm_up)
        result = Check(as_of, [version.label for version in versions])
        feeds: dict[str, Inspection] = {}
        for name, settings in home.settings.feeds.items():
            report = FeedCheck(name, nightly=name in pulling)
            result.feeds.append(report)
            own = partial(pull.pull, name, settings, as_of, home.folder, folder)
            archive = read_feed(report, pulling[name].result if report.nightly else own, folder)
            if archive is not None:
                feeds[name] = Inspection(archive, suites.read(name, home.folder))
        if feeds.keys() >= pulling.keys():
            _validate(result, site, {name: feeds[name] for name in pulling}, versions, previous)
        for report in result.feeds:
            if report.feed in feeds:
                if not (report.nightly and result.validated):
                    _validate_alone(report, feeds[report.feed])
                report.findings = _counted(feeds[report.feed].findings())
            result.blocks += report.problems if report.nightly else []
    return result


def _validate(
    result: Check,
    site: Installation,
    feeds: Mapping[str, Inspection],
    versions: Sequence[Version],
    previous: StoredRun | None,
) -> None:
    settings = site.home.settings
    terms = validation.Terms(
        as_of=result.as_of,
        reporting_currency=settings.reporting_currency,
        quality=settings.quality,
        earlier_rates=earlier_rates(site, previous),
        versions=versions,
        shard_rows=settings.staging.shard_rows,
    )
    sums: dict[str, float] = {}
    result.validated = True
    try:
        totals = validation.validate(feeds, terms, partial(_add_up, sums, result.as_of)).totals | sums
    except Blocked as error:
        result.blocks.append(str(error))
        for feed in feeds.values():
            feed.note_what_is_left()
        return
    rows = {name: (bad_rows(feed.findings()), len(feed)) for name, feed in feeds.items()}
    closed = gates.closed(totals, rows, previous.dated_totals if previous else None, settings.quality)
    result.blocks += [gate.message for gate in closed]


def _add_up(sums: dict[str, float], as_of: date, feed: str, shard: int, rows: Callable[[], pa.Table]) -> None:
    """The totals that the gates need, as far as they are known before scoring."""
    if feed != "exposures":
        return
    table = rows()
    ead, fallback = np.nan_to_num(table["exposures/ead"].to_numpy()), ~mask(table["standing/usable"])
    defaulted = np.zeros(len(table), bool)
    if "exposures/default_date" in table.column_names:
        defaulted = mask(pc.less_equal(table["exposures/default_date"], as_of))
    for name, value in {
        "exposures": len(table),
        "fallback_exposures": fallback.sum(),
        "ead": ead.sum(),
        "fallback_ead": ead[fallback].sum(),
        "defaulted_ead": ead[defaulted].sum(),
    }.items():
        sums[name] = sums.get(name, 0.0) + float(value)


def _validate_alone(report: FeedCheck, feed: Inspection) -> None:
    """The feed's own suite, where it is no part of the night's book or another feed blocks that."""
    try:
        feed.run_suite()
    except Blocked as error:
        report.problems.append(str(error))
    feed.note_what_is_left()


def _counted(findings: pa.Table) -> list[FindingCount]:
    grouped = findings.group_by(["rule", "column", "consequence"], use_threads=False)
    counts = grouped.aggregate([("message", "count"), ("message", "first")]).to_pylist()
    return [
        FindingCount(
            row["rule"], row["column"], row["consequence"], row["message_count"], row["message_first"]
        )
        for row in counts
    ]
