"""Where workers share a night: settles what concerns the whole book, and divides that into partitions."""

import logging

from lgd_models.pipelines.runs.stored_run import StoredRun

log = logging.getLogger(__name__)


def plan(run: StoredRun) -> None:
    log.info("Partitions: %d", len(run.validation.make_plan().partitions))
