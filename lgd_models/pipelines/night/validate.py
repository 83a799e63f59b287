"""The second step of a night: validates the archived feeds, and stores the book in shards."""

import json
import logging
import time
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from lgd_models.errors import Blocked
from lgd_models.pipelines.runs import lifecycle
from lgd_models.pipelines.runs.review_record import SET_ASIDE_FILE
from lgd_models.pipelines.runs.stored_run import FEED_RESULTS_FILE, StoredRun
from lgd_models.quality.change.night import SET_ASIDE, not_counted, removed_by_where
from lgd_models.quality.listing import bad_rows
from lgd_models.quality.partitions.conclusion import Conclusion
from lgd_models.quality.partitions.steps import Validation
from lgd_models.scoring.needs import from_the_feed
from lgd_models.values import name_key
from lgd_models.warehouse import runs

log = logging.getLogger(__name__)


def validate(run: StoredRun) -> None:
    """Where other tasks have checked every partition, only the conclusion is left to do."""
    started = time.monotonic()
    log.info("Validating")
    _warn_of_absent_drivers(run)
    if run.validation.is_checked():
        blocked = _record(run, run.validation.conclusion(), started)
    else:
        with (
            run.archives() as archives,
            Validation.here(archives, run.suites, run.terms(run.versions), run.work.local_folder()) as steps,
        ):
            blocked = _record(run, steps.check_all(run.write_book), started)
    run.work.remove("")
    if blocked:
        raise blocked


def _warn_of_absent_drivers(run: StoredRun) -> None:
    """A lookup may go by a column that the feed lacks, but more often the name is misspelt."""
    present = set(map(name_key, run.extracts["exposures"].columns))
    for version in run.versions:
        for name in sorted(filter(from_the_feed, version.policy.lookup_drivers)):
            if name_key(name) not in present:
                log.warning(
                    "  The feed has no %s, so the lookup by it in %s gives its default.", name, version.label
                )


def _record(run: StoredRun, concluded: Conclusion, started: float) -> Blocked | None:
    def findings() -> Iterator[pa.Table]:
        return (piece for feed in run.extracts for piece in concluded.findings(feed))

    run.manifest.bad_rows = {feed: sum(map(bad_rows, concluded.findings(feed))) for feed in run.extracts}
    run.write(FEED_RESULTS_FILE, json.dumps(concluded.results()).encode())
    if not concluded.blocked:
        run.manifest.validated = concluded.validated
        run.files.update(concluded.files)
        run.write(SET_ASIDE_FILE, _set_aside(run, findings()))
    with run.site.warehouse.write() as connection:
        lifecycle.save(run, connection, "validate", started)
        runs.record_findings(connection, run.row, "validate", findings())
    return concluded.blocked


def _set_aside(run: StoredRun, findings: Iterator[pa.Table]) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    selective = [name for name, feed in run.extracts.items() if any(s.removed_by for s in feed.each_source())]
    with pq.ParquetWriter(sink, SET_ASIDE, compression="zstd") as file:
        for piece in findings:
            file.write_table(not_counted(piece))
        for name in selective:
            with run.archives(name) as archives:
                file.write_table(removed_by_where(archives[name]))
    return sink.getvalue()
