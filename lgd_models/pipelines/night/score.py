"""Scores one shard and holds it against the night before, on any machine."""

import json
import logging
import time
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from lgd_models.pipelines.night.witnesses import store_changes
from lgd_models.pipelines.runs.manifest import AppliedOverrides, Receipt, ShardRemark
from lgd_models.pipelines.runs.stored_run import StoredRun, receipt_file, scores_file, to_parquet
from lgd_models.quality.totals import of_scores, of_sources
from lgd_models.scoring import waterfall
from lgd_models.scoring.book import Book
from lgd_models.scoring.columns import PROTECTION_COLUMNS, SCORE_COLUMNS, ScoreColumn

log = logging.getLogger(__name__)

_TYPES = {
    "number": pa.float64(),
    "flag": pa.bool_(),
    "text": pa.string(),
    "code": pa.dictionary(pa.int32(), pa.string()),
}


def protection_file(shard: int) -> str:
    return f"scores/protection-{shard}.parquet"


def score(run: StoredRun, shard: int) -> pa.Table:
    """Stores the shard's scores, and then a receipt with what the audit needs to know of them."""
    started = time.monotonic()
    tables = run.book_tables(shard)
    book = run.book(shard, tables)
    scored = waterfall.score(book, run.versions, protection=run.manifest.protection)
    table = as_table(scored.scores, SCORE_COLUMNS)
    run.write(scores_file(shard), to_parquet(table))
    if scored.protection is not None:
        run.write(protection_file(shard), to_parquet(as_table(scored.protection, PROTECTION_COLUMNS)))
    applied, ignored = _overrides(book, scored.scores)
    has_sources = len(run.extracts["exposures"].sources) > 1
    receipt = Receipt(
        sha256=run.files[scores_file(shard)],
        protection_sha256=run.files.get(protection_file(shard)),
        totals=of_scores(scored.scores),
        by_source=of_sources(scored.scores, book.standing["source"]) if has_sources else {},
        remarks=_remarks(book, scored),
        overrides=applied,
        ignored_overrides=ignored,
        seconds=0,
    )
    del book, scored
    receipt.changes = store_changes(run, shard, tables, table)
    receipt.seconds = time.monotonic() - started
    run.write(receipt_file(shard), json.dumps(receipt.model_dump()).encode())
    log.info("Scored shard %d of %d", shard + 1, len(run.shards))
    return table


def as_table(rows: pd.DataFrame, columns: Mapping[str, ScoreColumn]) -> pa.Table:
    """With the same types whatever the values are."""
    return pa.table(
        {
            name: pa.array(rows[name], from_pandas=True).cast(_TYPES[each.type])
            for name, each in columns.items()
        }
    )


def _remarks(book: Book, scored: waterfall.Scored) -> list[ShardRemark]:
    in_the_feed = book.standing["position"].to_numpy()
    return [
        ShardRemark(
            rule=each.rule,
            version=each.version,
            driver=each.driver,
            positions=in_the_feed[each.positions].tolist(),
        )
        for each in scored.remarks
    ]


def _overrides(book: Book, scores: pd.DataFrame) -> tuple[AppliedOverrides, list[int]]:
    """Those that were applied, and the positions of the others."""
    of = scores.take(book.overrides["exposure"].to_numpy())
    applied = np.asarray(of["method"] == "override")
    record = book.overrides[["lgd", "reason", "approved_by"]].assign(
        exposure_id=of["exposure_id"].to_numpy(), expires=book.overrides["expires"].astype("str")
    )
    others = book.overrides["position"][~applied].tolist()
    return AppliedOverrides.model_validate(record[applied].to_dict("list")), others
