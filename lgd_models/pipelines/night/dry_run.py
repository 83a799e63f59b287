"""A night as a dry run: the feeds are read, validated and put to the gates, and nothing is stored."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from lgd_models import __version__
from lgd_models.config.home import Home
from lgd_models.errors import Blocked, UsageError
from lgd_models.feeds.pull import pull_feed
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.night.feed_check import FeedCheck, FindingCount, read_feed
from lgd_models.pipelines.night.pull import earlier_rates, pull_feeds
from lgd_models.pipelines.night.witnesses import reviewed
from lgd_models.pipelines.runs.stored_run import StoredRun, from_parquet, previous_run, to_parquet
from lgd_models.quality import validation
from lgd_models.quality.change.night import SCORES, Night, set_aside
from lgd_models.quality.gx import engine, suites
from lgd_models.quality.inspection import Inspection
from lgd_models.quality.listing import bad_rows
from lgd_models.quality.totals import of_night, of_scores
from lgd_models.registry.version import Version
from lgd_models.scoring import waterfall
from lgd_models.scoring.book import Book
from lgd_models.scoring.drivers import defaulted


@dataclass
class Check:
    """`blocks` are the reasons for which a run would stop before scoring, or at its gates."""

    as_of: date
    versions: list[str]
    feeds: list[FeedCheck] = field(default_factory=list)
    validated: bool = False
    blocks: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    """What has changed since another date and would alert."""
    changes: list[str] = field(default_factory=list)
    """What has changed, and would only leave a finding."""


def check(home: Home, as_of: date) -> Check:
    if "exposures" not in home.settings.feeds:
        raise UsageError("lgd.toml lists no exposures feed. Add [feeds.exposures] with a path or a query.")
    with Installation(home) as site, tempfile.TemporaryDirectory(prefix="lgd-") as scratch:
        folder = Path(scratch)
        versions, previous = site.registry.in_force(as_of), previous_run(site, as_of)
        pulling = pull_feeds(site, as_of, versions, previous, folder, engine.warm_up)
        result = Check(as_of, [version.label for version in versions])
        feeds: dict[str, Inspection] = {}
        for name in home.settings.feeds:
            report = FeedCheck(name, nightly=name in pulling)
            result.feeds.append(report)
            own = partial(pull_feed, home, name, as_of, folder)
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
        keep=settings.warehouse.keep,
    )
    shards: dict[int, dict[str, pa.Buffer]] = defaultdict(dict)

    def keep(feed: str, shard: int, rows: Callable[[], pa.Table]) -> None:
        shards[shard][feed] = to_parquet(rows())

    result.validated = True
    try:
        validated = validation.validate(feeds, terms, keep)
    except Blocked as error:
        result.blocks.append(str(error))
        for feed in feeds.values():
            feed.note_what_is_left()
        return
    findings = {name: feed.findings() for name, feed in feeds.items()}
    scores, totals = [], []
    for shard in range(len(validated.shards)):
        tables = {part: from_parquet(content) for part, content in shards[shard].items()}
        scored = _scores(validation.to_book(tables, result.as_of, validated), versions)
        totals.append(of_scores(scored))
        scores.append(pa.Table.from_pandas(scored[SCORES]))
    tonight = Night(
        as_of=result.as_of,
        title=str(result.as_of),
        reporting_currency=settings.reporting_currency,
        method=[*result.versions, __version__],
        extracts={name: feed.archive.extract for name, feed in feeds.items()},
        validated=validated,
        totals=of_night(validated.totals, totals),
        book=lambda feed, shard: from_parquet(shards[shard][feed]) if feed in shards[shard] else None,
        scores=scores.__getitem__,
        set_aside=lambda: set_aside({name: feed.archive for name, feed in feeds.items()}, findings),
    )
    bad = {name: bad_rows(found) for name, found in findings.items()}
    lists = {"gate": result.blocks, "alert": result.alerts, "finding": result.changes}
    for incident in reviewed(site, tonight, versions, settings.quality, bad).incidents:
        lists[incident.level].append(incident.message)


def _scores(book: Book, versions: Sequence[Version]) -> pd.DataFrame:
    """With no version in force, only what the feeds alone decide."""
    if versions:
        return waterfall.score(book, versions).scores
    return book.exposures[["ead"]].assign(
        method=pd.Categorical(np.where(book.standing["usable"], "model", "fallback")),
        defaulted=defaulted(book.exposures["default_date"], book.as_of),
        lgd_final=np.nan,
        elbe=np.nan,
    )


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
