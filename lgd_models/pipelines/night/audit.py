"""The last look before publishing: the reconciliation, the scores' suite, and the gates."""

import json
import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from lgd_models.errors import Blocked
from lgd_models.findings import Consequence, Finding
from lgd_models.pipelines.night.witnesses import reviewed, with_changes
from lgd_models.pipelines.runs import lifecycle
from lgd_models.pipelines.runs.manifest import Receipt
from lgd_models.pipelines.runs.review_record import REVIEW_FILE
from lgd_models.pipelines.runs.stored_run import SCORE_RESULTS_FILE, StoredRun, scores_file
from lgd_models.quality import gates
from lgd_models.quality.checks import scores
from lgd_models.quality.inspection import Inspection
from lgd_models.quality.listing import findings_table
from lgd_models.quality.totals import by_source, of_night
from lgd_models.warehouse import runs, tables

log = logging.getLogger(__name__)

Receipts = Sequence[Receipt]
_REMARKS: dict[str, tuple[Consequence, str]] = {
    "empty_driver": (
        "fallback",
        "is empty, and {version} needs {driver} for this exposure. Fill it in the feed.",
    ),
    "unseen_category": (
        "flagged",
        "gives a {driver} that {version} never saw, so it is scored as a rare one or as the worst. "
        "Map it with `values` in lgd.toml, or train a new version.",
    ),
    "no_prediction": ("fallback", "gets no finite prediction from {version}. Check its drivers."),
}


def audit(run: StoredRun) -> None:
    started = time.monotonic()
    log.info("Auditing")
    receipts = [run.receipt(shard) for shard in run.shards]
    run.files.update({scores_file(shard): receipt.sha256 for shard, receipt in enumerate(receipts)})
    totals = run.manifest.totals = of_night(run.validated.totals, [receipt.totals for receipt in receipts])
    run.manifest.by_source = by_source(receipt.by_source for receipt in receipts)
    findings = [
        *gates.reconciliation(totals),
        *_check_scores(run, int(totals["exposures"])),
        *_gates(run, receipts),
    ]
    blocking = [finding for finding in findings if finding.consequence == "blocked"]
    others = findings_table(finding for finding in findings if finding.consequence != "blocked")
    recorded = [others, *_scoring_findings(run, receipts)]
    run.manifest.audited = not blocking
    run.manifest.scoring_seconds = sum(receipt.seconds for receipt in receipts)
    with run.site.warehouse.write() as connection:
        columns: dict[str, Any] = {name: value for name, value in totals.items() if name in tables.runs.c}
        lifecycle.save(run, connection, "audit", started, **columns)
        runs.record_findings(connection, run.row, "audit", recorded)
        runs.record_overrides(connection, run.row, (pa.table(dict(each.overrides)) for each in receipts))
    if blocking:
        raise Blocked.by(*blocking)


def _check_scores(run: StoredRun, rows: int) -> list[Finding]:
    def shard(number: int) -> scores.Scores:
        file = pq.ParquetFile(pa.BufferReader(run.read(scores_file(number))))
        return scores.Scores(file.schema_arrow, lambda name: file.read([name], use_threads=False).column(0))

    findings, results = scores.check(shard, len(run.shards), rows, run.suites["scores"])
    run.write(SCORE_RESULTS_FILE, json.dumps({"scores": results}).encode())
    return findings


def _gates(run: StoredRun, receipts: Receipts) -> list[Finding]:
    manifest = run.manifest
    tonight = with_changes(run, receipts)
    record = reviewed(run.site, tonight, run.versions, manifest.quality, manifest.bad_rows)
    if run.row.accept_reason is not None:
        on_record = run.row.acceptance
        record.incidents = [
            replace(each, acceptance=on_record) if each.level == "gate" else each for each in record.incidents
        ]
    run.write(REVIEW_FILE, record.model_dump_json().encode())
    # What blocks or alerts is said at the end.
    for incident in (each for each in record.incidents if each.accepted or each.level == "finding"):
        log.info("  %s", incident.message)
    return [incident.finding for incident in record.incidents]


def _scoring_findings(run: StoredRun, receipts: Receipts) -> list[pa.Table]:
    """What the shards remarked, with the rows and values of the source."""
    remarks = [remark for receipt in receipts for remark in receipt.remarks]
    ignored = [position for receipt in receipts for position in receipt.ignored_overrides]
    if not remarks and not ignored:
        return []
    with run.archives("exposures", "overrides") as archives:
        feeds = {name: Inspection(archive, []) for name, archive in archives.items()}
        for remark in remarks:
            consequence, said = _REMARKS[remark.rule]
            column = remark.driver and (feeds["exposures"].resolve(remark.driver) or remark.driver)
            positions = np.array(remark.positions)
            feeds["exposures"].note(positions, column, remark.rule, consequence, said.format(**dict(remark)))
        if ignored:
            said = "is a foundation or a fallback row, which no override changes. Remove the override."
            feeds["overrides"].note(np.array(ignored), "exposure_id", "override_applies", "ignored", said)
        return [feed.noted() for feed in feeds.values()]
