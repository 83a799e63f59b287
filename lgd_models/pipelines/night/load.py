"""Loads one shard's scores into the warehouse, from any machine."""

import logging

import pyarrow as pa

from lgd_models.pipelines.night.score import protection_file
from lgd_models.pipelines.runs.stored_run import StoredRun, from_parquet, scores_file
from lgd_models.warehouse import scores

log = logging.getLogger(__name__)


def load(run: StoredRun, shard: int, scored: pa.Table | None = None) -> None:
    """`scored` saves reading the scores back, where they were made in this process."""
    if scored is None:
        run.files.setdefault(scores_file(shard), run.receipt(shard).sha256)
        scored = run.scores(shard)
    protection = None
    if run.manifest.protection:
        key = f"{run.folder}/{protection_file(shard)}"
        protection = from_parquet(run.site.store.read(key, run.receipt(shard).protection_sha256))
    first_row = sum(earlier.rows for earlier in run.validated.shards[:shard])
    scores.load(run.site.warehouse, run.run_id, run.as_of, shard, first_row, scored, protection)
    log.info("Loaded shard %d of %d", shard + 1, len(run.shards))
