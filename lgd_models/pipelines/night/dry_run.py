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

from lgd_models.config.home import Home
from lgd_models.errors import Blocked, UsageError
from lgd_models.feeds import pull
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.night.feed_check import FeedCheck, FindingCount, read_feed
from lgd_models.pipelines.night.pull import earlier_rates, pull_feeds
from lgd_models.pipelines.runs.stored_run import StoredRun, from_parquet, previous_run, to_parquet
from lgd_models.quality import gates, validation
from lgd_models.quality.gx import engine, suites
from lgd_models.quality.inspection import Inspection
from lgd_models.quality.listing import bad_rows
from lgd_models.quality.totals import bad_of_all, of_night, of_scores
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
    tables = ({feed: from_parquet(content) for feed, content in shard.items()} for shard in shards.values())
    books = (validation.to_book(each, result.as_of, validated) for each in tables)
    totals = of_night(validated.totals, [of_scores(_scores(book, versions)) for book in books])
    bad = {name: bad_rows(feed.findings()) for name, feed in feeds.items()}
    rows = bad_of_all(totals, bad, {name: len(feed) for name, feed in feeds.items()})
    closed = gates.closed(totals, rows, previous.dated_totals if previous else None, settings.quality)
    result.blocks += [gate.message for gate in closed]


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
