"""Scores one shard, on any machine."""

import json
import logging
import time

import numpy as np
import pandas as pd
import pyarrow as pa

from lgd_models.pipelines.runs.manifest import AppliedOverrides, Receipt, ShardRemark
from lgd_models.pipelines.runs.stored_run import StoredRun, receipt_file, scores_file, to_parquet
from lgd_models.scoring import waterfall
from lgd_models.scoring.book import Book
from lgd_models.scoring.groups import total

log = logging.getLogger(__name__)


def score(run: StoredRun, shard: int) -> pa.Table:
    """Stores the shard's scores, and then a receipt with what the audit needs to know of them."""
    started = time.monotonic()
    book = run.book(shard)
    scored = waterfall.score(book, run.versions)
    table = as_table(scored.scores)
    run.write(scores_file(shard), to_parquet(table))
    applied, ignored = _overrides(book, scored.scores)
    receipt = Receipt(
        sha256=run.files[scores_file(shard)],
        totals=_totals(scored.scores),
        remarks=_remarks(book, scored),
        overrides=applied,
        ignored_overrides=ignored,
        seconds=time.monotonic() - started,
    )
    run.write(receipt_file(shard), json.dumps(receipt.model_dump()).encode())
    log.info("Scored shard %d of %d", shard + 1, len(run.shards))
    return table


def as_table(scores: pd.DataFrame) -> pa.Table:
    """With the same types whatever the values are."""
    columns = {}
    for name, column in scores.items():
        values = pa.array(column, from_pandas=True)
        if isinstance(column.dtype, pd.CategoricalDtype):
            values = values.cast(pa.dictionary(pa.int32(), pa.string()))
        columns[name] = values.cast(pa.string()) if name in ("exposure_id", "obligor_id") else values
    return pa.table(columns)


def _totals(scores: pd.DataFrame) -> dict[str, float]:
    ead, fallback = scores["ead"].to_numpy(), (scores["method"] == "fallback").to_numpy()
    return {
        "exposures": len(scores),
        "fallback_exposures": int(fallback.sum()),
        "ead": total(ead),
        "fallback_ead": total(ead[fallback]),
        "defaulted_ead": total(ead[scores["defaulted"].to_numpy()]),
        "loss": total(ead * scores["lgd_final"].to_numpy()),
    }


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
    return AppliedOverrides.model_validate(record[applied].to_dict("list")), book.overrides["position"][
        ~applied
    ].tolist()
