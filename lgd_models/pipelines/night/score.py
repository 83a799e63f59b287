"""The steps that are done shard by shard, on any machine: scoring, and loading into the warehouse."""

import json
import logging
import time
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lgd_models.errors import UsageError
from lgd_models.pipelines.runs.stored_run import StoredRun, scores_file, to_parquet
from lgd_models.scoring import waterfall
from lgd_models.scoring.book import Book
from lgd_models.scoring.groups import total
from lgd_models.warehouse import scores as warehouse_scores

log = logging.getLogger(__name__)


def score(run: StoredRun, shard: int) -> pa.Table:
    """Stores the shard's scores, and then a receipt with what the audit needs to know of them."""
    started = time.monotonic()
    book = run.book(shard)
    scored = waterfall.score(book, run.versions)
    table = as_table(scored.scores)
    run.write(scores_file(shard), to_parquet(table))
    receipt = {
        "sha256": run.files[scores_file(shard)],
        "totals": _totals(scored.scores),
        "remarks": _remarks(book, scored),
        **_overrides(book, scored.scores),
        "seconds": time.monotonic() - started,
    }
    run.write(_receipt_file(shard), json.dumps(receipt).encode())
    log.info("Scored shard %d of %d", shard + 1, len(run.shards))
    return table


def load(run: StoredRun, shard: int, scores: pa.Table | None = None) -> None:
    """`scores` saves reading them back, where they were made in this process."""
    if scores is None:
        run.files.setdefault(scores_file(shard), receipt(run, shard)["sha256"])
        scores = run.scores(shard)
    first_row = sum(earlier["rows"] for earlier in run.validated.shards[:shard])
    warehouse_scores.load(run.site.warehouse, run.run_id, run.as_of, shard, first_row, scores)
    log.info("Loaded shard %d of %d", shard + 1, len(run.shards))


def receipt(run: StoredRun, shard: int) -> dict[str, Any]:
    key = f"{run.row.folder}/{_receipt_file(shard)}"
    if not run.site.store.exists(key):
        raise UsageError(f"Shard {shard} of run {run.run_id} has not been scored. Clear its score task.")
    return dict(json.loads(run.site.store.read(key)))


def as_table(scores: pd.DataFrame) -> pa.Table:
    """With the same types whatever the values are."""
    columns = {}
    for name, column in scores.items():
        values = pa.array(column, from_pandas=True)
        if isinstance(column.dtype, pd.CategoricalDtype):
            values = values.cast(pa.dictionary(pa.int32(), pa.string()))
        columns[name] = values.cast(pa.string()) if name in ("exposure_id", "obligor_id") else values
    return pa.table(columns)


def _receipt_file(shard: int) -> str:
    return f"scores/receipt-{shard}.json"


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


def _remarks(book: Book, scored: waterfall.Scored) -> list[dict[str, Any]]:
    in_the_feed = book.standing["position"].to_numpy()
    return [vars(remark) | {"positions": in_the_feed[remark.positions].tolist()} for remark in scored.remarks]


def _overrides(book: Book, scores: pd.DataFrame) -> dict[str, Any]:
    of = scores.take(book.overrides["exposure"].to_numpy())
    applied = np.asarray(of["method"] == "override")
    record = book.overrides[["lgd", "reason", "approved_by"]].assign(
        exposure_id=of["exposure_id"].to_numpy(), expires=book.overrides["expires"].astype("str")
    )
    return {
        "overrides": record[applied].to_dict("list"),
        "ignored_overrides": book.overrides["position"][~applied].tolist(),
    }
