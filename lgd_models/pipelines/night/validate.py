"""The second step of a night: validates the archived feeds, and stores the book in shards."""

import json
import logging
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

import pyarrow as pa

from lgd_models.errors import Blocked
from lgd_models.pipelines.runs import lifecycle
from lgd_models.pipelines.runs.review_record import SET_ASIDE_FILE
from lgd_models.pipelines.runs.stored_run import FEED_RESULTS_FILE, StoredRun, book_file, to_parquet
from lgd_models.quality import validation
from lgd_models.quality.change.night import set_aside
from lgd_models.quality.inspection import Inspection
from lgd_models.quality.listing import bad_rows
from lgd_models.scoring.needs import from_the_feed
from lgd_models.warehouse import runs

log = logging.getLogger(__name__)

# Past this many rows, holding all feeds' columns at once would cost more memory than the time is worth.
READ_AHEAD_ROWS = 6_000_000


def validate(run: StoredRun) -> None:
    started = time.monotonic()
    log.info("Validating")
    with run.archives() as archives:
        feeds = {name: Inspection(archive, run.suites[name]) for name, archive in archives.items()}
        for feed in feeds.values():
            feed.under_regime = validation.reads_regime_columns(run.versions)
        _warn_of_absent_drivers(run, feeds["exposures"])
        try:
            with _side_threads(run, feeds) as store:
                run.manifest.validated = validation.validate(feeds, run.terms(run.versions), store)
                findings = _findings(feeds)
        except Blocked:
            for feed in feeds.values():
                feed.note_what_is_left()
            _record(run, feeds, _findings(feeds), started)
            raise
        run.write(SET_ASIDE_FILE, to_parquet(set_aside(archives, findings)))
        _record(run, feeds, findings, started)


def _warn_of_absent_drivers(run: StoredRun, exposures: Inspection) -> None:
    """A lookup may go by a column that the feed lacks, but more often the name is misspelt."""
    for version in run.versions:
        for name in sorted(filter(from_the_feed, version.policy.lookup_drivers)):
            if not exposures.resolve(name):
                log.warning(
                    "  The feed has no %s, so the lookup by it in %s gives its default.", name, version.label
                )


@contextmanager
def _side_threads(run: StoredRun, feeds: Mapping[str, Inspection]) -> Iterator[validation.Sink]:
    """Reads columns before they are asked for, and stores shards behind the checks."""
    writing: list[Future[None]] = []
    roomy = sum(map(len, feeds.values())) <= READ_AHEAD_ROWS
    with ThreadPoolExecutor(1) as reader, ThreadPoolExecutor(2) as writer:
        if roomy:
            for feed in feeds.values():
                feed.read_ahead(reader)

        def store(feed: str, shard: int, rows: Callable[[], pa.Table]) -> None:
            # Shards that wait keep their whole feed in memory, so only a few may.
            if len(writing) >= (8 if roomy else 2):
                writing.pop(0).result()
            writing.append(writer.submit(lambda: run.write(book_file(feed, shard), to_parquet(rows()))))

        yield store
    for written in writing:
        written.result()


def _findings(feeds: Mapping[str, Inspection]) -> dict[str, pa.Table]:
    return {name: feed.findings() for name, feed in feeds.items()}


def _record(
    run: StoredRun, feeds: Mapping[str, Inspection], findings: Mapping[str, pa.Table], started: float
) -> None:
    run.manifest.bad_rows = {name: bad_rows(found) for name, found in findings.items()}
    run.write(FEED_RESULTS_FILE, json.dumps({name: feed.results for name, feed in feeds.items()}).encode())
    with run.site.warehouse.write() as connection:
        lifecycle.save(run, connection, "validate", started)
        runs.record_findings(connection, run.row, "validate", pa.concat_tables(findings.values()))
