"""The movement between two published runs, read a shard of each at a time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.analysis.movement import Dates, MovementPart, Mover, movement
from lgd_models.analysis.pairing import BookPair, Side, shares_between
from lgd_models.pipelines.runs.stored_run import StoredRun, book_file


def between(earlier: StoredRun, later: StoredRun) -> tuple[list[MovementPart], list[Mover]]:
    dates = Dates(
        earlier=earlier.versions,
        later=later.versions,
        later_rates=later.validated.rates,
        earlier_ead=earlier.manifest.totals["ead"],
        earlier_lgd=earlier.manifest.totals["weighted_lgd"],
        later_ead=later.manifest.totals["ead"],
    )
    shared = shares_between(
        _pairs(earlier, later), _shared_items(earlier), _shared_items(later), dates.later_rates
    )
    return movement(zip(_pairs(earlier, later), shared, strict=True), dates)


def _pairs(earlier: StoredRun, later: StoredRun) -> Iterator[BookPair]:
    """The dates are cut into shards at different identifiers. Between two cuts lies one shard of each."""
    cuts = sorted({shard.first for run in (earlier, later) for shard in run.validated.shards[1:]})
    return map(BookPair.of, _pieces(earlier, cuts), _pieces(later, cuts))


def _pieces(run: StoredRun, cuts: list[str]) -> Iterator[Side]:
    for shard in run.shards:
        side = Side(run.book(shard), run.scores(shard, ["lgd_final", "method", "model_version"]).to_pandas())
        identifiers, first = side.book.exposures["exposure_id"], run.validated.shards[shard].first
        within = [cut for cut in cuts if run.shard_of(cut) == shard and (cut != first or shard == 0)]
        ends = [0, *(int((identifiers < cut).sum()) for cut in within), len(identifiers)]
        for start, end in pairwise(ends):
            yield side.take(np.arange(start, end))


def _shared_items(run: StoredRun) -> pa.Array:
    items = [pa.array([], pa.string())]
    for file in (book_file("collateral", shard) for shard in run.shards):
        if file in run.files:
            links = run.table(file, ["collateral_id", "share"])
            items.append(
                pc.unique(links["collateral_id"].filter(pc.less(links["share"], 1))).cast(pa.string())
            )
    return pc.unique(pa.chunked_array(items))
