"""A run's nightly report and its Data Docs."""

import logging
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from lgd_models.analysis.ending import EndingProtection, ending_protection
from lgd_models.analysis.summary import ScoreSummary, summarise
from lgd_models.errors import Refused, UsageError
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.reporting import page_cache, run_findings
from lgd_models.pipelines.reporting.explanation import facts
from lgd_models.pipelines.reporting.movement import between
from lgd_models.pipelines.runs.stored_run import StoredRun, previous_run
from lgd_models.reports import nightly
from lgd_models.reports.data_docs import data_docs_page
from lgd_models.reports.movement import Movement
from lgd_models.reports.nightly import Report
from lgd_models.warehouse import runs

log = logging.getLogger(__name__)

REPORT_FILE, DATA_DOCS_FILE = "report.html", "data-docs/index.html"
_RECONCILED = (
    *("rows_read", "rows_rejected", "rows_counted_once", "exposures"),
    *("ead_read", "ead_rejected", "ead_counted_once", "ead"),
)


@dataclass(frozen=True)
class Stored:
    report: Report
    location: str
    data_docs: str

    def copy(self) -> str:
        """The report for a file elsewhere, which links to the Data Docs by their whole path."""
        local = "://" not in self.data_docs
        return nightly.page(self.report, Path(self.data_docs).as_uri() if local else None)


def store(run: StoredRun) -> Stored:
    files, found = run.site.store, report(run)
    files.write(page_cache.key(run, DATA_DOCS_FILE), data_docs(run))
    files.write(page_cache.key(run, REPORT_FILE), nightly.page(found, DATA_DOCS_FILE).encode())
    return Stored(
        found, *(files.location(page_cache.key(run, file)) for file in (REPORT_FILE, DATA_DOCS_FILE))
    )


def reported_run(site: Installation, as_of: date) -> StoredRun:
    """The date's published run or, where it has none, the last one that was stopped."""
    with site.warehouse.read() as connection:
        row = runs.published(connection, as_of) or runs.latest(connection, as_of)
    if row is None:
        raise UsageError(f"{as_of} is not published, and no run of it has ended. lgd status lists the runs.")
    return StoredRun(site, row)


def report(run: StoredRun) -> Report:
    scored = run.row.status in runs.ON_RECORD
    totals = run.manifest.totals or (run.manifest.validated.totals if run.manifest.validated else {})
    return Report(
        run=facts(run),
        reconciliation={name: totals[name] for name in _RECONCILED if name in totals},
        feeds=[
            nightly.FeedSummary(
                f"{name} ({extract.name})" if extract.name else name,
                extract.source,
                extract.rows_read,
                extract.rows,
                extract.input_sha256,
            )
            for name, whole in run.extracts.items()
            for extract in whole.each_source()
        ],
        summary=page_cache.value(run, "summary", ScoreSummary, lambda: _summary(run)) if scored else None,
        movement=movement(run) if scored else None,
        ending_protection=page_cache.value(run, "ending", EndingProtection, lambda: _ending(run))
        if scored
        else None,
        findings=run_findings.kinds(run),
        examples=run_findings.examples(run),
        alert_lgd_move=run.manifest.quality.alert_lgd_move,
    )


def data_docs(run: StoredRun) -> bytes:
    page = page_cache.read_bytes(run, "data-docs")
    if page is None:
        results = run.validation_results() if run_findings.has_files(run) else {}
        page = data_docs_page(facts(run), results).encode()
        page_cache.write_bytes(run, "data-docs", page)
    return page


def known_movement(run: StoredRun) -> Movement | None:
    """As it was worked out before, unless its earlier date has been restated or another has come between."""
    stored, previous = page_cache.read(run, "movement", Movement), previous_run(run.site, run.as_of)
    if stored is None or previous is None:
        return stored
    # Where the earlier date has been pruned, the nearest one is older still.
    return stored if previous.run_id == stored.since_run_id or previous.as_of < stored.since else None


def movement(run: StoredRun) -> Movement | None:
    """None for the first date."""
    known, previous = known_movement(run), previous_run(run.site, run.as_of)
    if known or previous is None:
        return known
    ends = (previous.as_of, previous.run_id, previous.row.weighted_lgd, run.row.weighted_lgd)
    if not (previous.row.ead and run.row.ead):
        return Movement(*ends, [], [], "One of the two dates has no EAD to weigh by.")
    log.info("Splitting the movement since %s", previous.as_of)
    try:
        parts, movers = between(previous, run)
    except Refused as error:
        # Not kept, so that it is worked out once the earlier date's files are restored.
        return Movement(*ends, [], [], str(error))
    return page_cache.write(run, "movement", Movement, Movement(*ends, parts, movers, None))


def _summary(run: StoredRun) -> ScoreSummary:
    log.info("Summing up the scores")
    return summarise(((run.book(shard), run.scores(shard).to_pandas()) for shard in run.shards), run.versions)


def _ending(run: StoredRun) -> EndingProtection:
    return ending_protection(map(run.book, run.shards), run.as_of)
