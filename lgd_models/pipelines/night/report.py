"""Stores a published run's report and Data Docs, and all that lets its pages answer at once."""

import logging

from lgd_models.pipelines.reporting import run_findings
from lgd_models.pipelines.reporting.report import store
from lgd_models.pipelines.runs.stored_run import StoredRun

log = logging.getLogger(__name__)


def report(run: StoredRun) -> None:
    log.info("The report is %s", store(run).location)
    if run.row.status == "published":
        run_findings.index_of(run, 0)
