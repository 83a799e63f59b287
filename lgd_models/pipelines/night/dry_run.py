"""A night as a dry run: the feeds are read, validated and put to the gates, and nothing is stored."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from lgd_models import __version__
from lgd_models.config.home import Home
from lgd_models.errors import Blocked, UsageError
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.pull import pull_feed
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.night.feed_check import FeedCheck, FindingCount, read_feed
from lgd_models.pipelines.night.pull import earlier_rates, pull_feeds
from lgd_models.pipelines.night.witnesses import reviewed
from lgd_models.pipelines.runs.stored_run import StoredRun, book_file, from_parquet, previous_run, to_parquet
from lgd_models.quality import validation
from lgd_models.quality.change.night import SCORES, Night, not_counted, removed_by_where
from lgd_models.quality.gx import engine, suites
from lgd_models.quality.inspection import Inspection
from lgd_models.quality.listing import bad_rows
from lgd_models.quality.partitions.steps import Validation
from lgd_models.quality.totals import Sums, by_source, of_night, of_scores, of_sources
from lgd_models.registry.version import Version
from lgd_models.scoring import waterfall
from lgd_models.scoring.book import Book
from lgd_models.scoring.drivers import defaulted
from lgd_models.warehouse.store import Store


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
        archives: dict[str, Archive] = {}
        for name in home.settings.feeds:
            report = FeedCheck(name, nightly=name in pulling)
            result.feeds.append(report)
            own = partial(pull_feed, home, name, as_of, folder)
            archive = read_feed(report, pulling[name].result if report.nightly else own, folder)
            if archive is not None:
                archives[name] = archive
        rules = {name: suites.read(name, home.folder) for name in archives}
        if archives.keys() >= pulling.keys():
            terms = _terms(site, as_of, versions, previous)
            with Validation.here({name: archives[name] for name in pulling}, rules, terms, folder) as steps:
                _validate(result, site, steps, archives, versions, Store.scratch(folder / "book"))
        for report in result.feeds:
            if report.feed in archives and not (report.nightly and result.validated):
                _validate_alone(report, Inspection(archives[report.feed], rules[report.feed]))
            result.blocks += report.problems if report.nightly else []
    return result


def _terms(
    site: Installation, as_of: date, versions: Sequence[Version], previous: StoredRun | None
) -> validation.Terms:
    settings = site.home.settings
    return validation.Terms(
        as_of=as_of,
        reporting_currency=settings.reporting_currency,
        quality=settings.quality,
        earlier_rates=earlier_rates(site, previous),
        versions=versions,
        shard_rows=settings.staging.shard_rows,
        keep=settings.warehouse.keep,
    )


def _validate(
    result: Check,
    site: Installation,
    steps: Validation,
    archives: Mapping[str, Archive],
    versions: Sequence[Version],
    scratch: Store,
) -> None:
    settings, sums, sources = site.home.settings, list[Sums](), list[dict[str, Sums]]()

    def score(shard: int, tables: Mapping[str, pa.Table]) -> dict[str, str]:
        book = validation.to_book(tables, result.as_of, steps.plan.rates, steps.plan.macro)
        scored = _scores(book, versions)
        sums.append(of_scores(scored))
        sources.append(of_sources(scored, book.standing["source"]))
        for part, table in {**tables, "scores": pa.Table.from_pandas(scored[SCORES])}.items():
            scratch.put(book_file(part, shard), to_parquet(table))
        return {}

    def stored(part: str, shard: int) -> pa.Table | None:
        file = book_file(part, shard)
        return from_parquet(scratch.read(file)) if scratch.exists(file) else None

    result.validated, concluded = True, steps.check_all(score)
    for report in (report for report in result.feeds if report.nightly):
        report.findings = _counted(concluded.findings(report.feed))
    if concluded.blocked:
        result.blocks.append(str(concluded.blocked))
        return
    validated, feeds = concluded.validated, concluded.extracts
    tonight = Night(
        as_of=result.as_of,
        title=str(result.as_of),
        reporting_currency=settings.reporting_currency,
        method=[*result.versions, __version__],
        extracts=feeds,
        validated=validated,
        totals=of_night(validated.totals, sums),
        by_source=by_source(sources) if feeds["exposures"].sources[1:] else {},
        book=stored,
        scores=partial(stored, "scores"),
        set_aside=lambda: pa.concat_tables(
            [
                *(not_counted(piece) for feed in feeds for piece in concluded.findings(feed)),
                *(removed_by_where(archives[feed]) for feed in feeds),
            ]
        ),
    )
    bad = {feed: sum(map(bad_rows, concluded.findings(feed))) for feed in feeds}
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
    report.findings = _counted([feed.findings()])


def _counted(findings: Iterable[pa.Table]) -> list[FindingCount]:
    counts: dict[tuple[str, str | None, str], FindingCount] = {}
    for piece in findings:
        grouped = piece.group_by(["rule", "column", "consequence"], use_threads=False)
        for row in grouped.aggregate([("message", "count"), ("message", "first")]).to_pylist():
            kind = row["rule"], row["column"], row["consequence"]
            known = counts.get(kind, FindingCount(*kind, 0, row["message_first"]))
            counts[kind] = replace(known, count=known.count + row["message_count"])
    return list(counts.values())
