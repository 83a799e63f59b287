"""What the checks of the feeds have in common: rows that repeat, and rows that belong to an exposure."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.feeds.columns.cells import mask
from lgd_models.values import Ints, Mask

YES = ("true", "yes", "y", "1")


@dataclass(frozen=True)
class Recognised:
    """The rows of a feed that count, in the order of their exposures. They are copied only shard by shard."""

    columns: dict[str, Any]
    """Arrow or NumPy arrays, with a value for every row of the feed."""
    rows: Ints
    exposure: Ints
    """For each of `rows`, its exposure's position in the book."""

    @classmethod
    def of(cls, columns: dict[str, Any], counted: Mask, exposure: Ints) -> "Recognised":
        rows = np.flatnonzero(counted)
        in_order = np.sort(exposure[rows].astype(np.int64) << 32 | rows)
        return cls(columns, (in_order & 0xFFFFFFFF).astype(np.int32), (in_order >> 32).astype(np.int32))

    def of_exposures(self, start: int, stop: int) -> pa.Table:
        first, last = np.searchsorted(self.exposure, np.array([start, stop], dtype=self.exposure.dtype))
        rows = self.rows[first:last]
        taken = {name: pa.array(column.take(rows), from_pandas=True) for name, column in self.columns.items()}
        return pa.table({"exposure": self.exposure[first:last] - np.int32(start), **taken})


def among(codes: pa.Array, names: Collection[str]) -> Mask:
    """Whether each value of a coded column is one of these."""
    listed = np.array([*(name in names for name in codes.dictionary.to_pylist()), False])
    return np.asarray(listed[codes.indices.fill_null(-1).to_numpy()])


def with_default(codes: pa.Array, default: str) -> pa.Array:
    """A coded column with `default` where it is empty."""
    if not codes.null_count:
        return codes
    known = codes.dictionary.to_pylist()
    names = known if default in known else [*known, default]
    return pa.DictionaryArray.from_arrays(codes.indices.fill_null(names.index(default)), pa.array(names))


def repeated(group: Ints, rows: Mask) -> Ints:
    """The positions of those rows that share their group with another."""
    sizes = np.bincount(group[rows], minlength=int(group.max(initial=0)) + 1)
    return np.flatnonzero(rows & (sizes > 1)[group])


def disagreeing(group: Ints, rows: Ints, columns: Iterable[tuple[str, Any]]) -> dict[str, Ints]:
    """For each column, those of `rows` whose group is not of one mind about it."""
    if not len(rows):
        return {}
    member, groups = pd.factorize(group[rows])
    spokesman = np.zeros(len(groups), dtype=np.intp)
    spokesman[member] = np.arange(len(rows))
    found = {}
    for name, column in columns:
        own = pa.array(column.take(rows), from_pandas=True)
        own = own.indices if pa.types.is_dictionary(own.type) else own
        other = own.take(spokesman[member])
        same = mask(pc.equal(own, other)) | (mask(own.is_null()) & mask(other.is_null()))
        if not same.all():
            found[name] = rows[np.isin(member, member[~same])]
    return found


def second_sightings(rows: Ints, *keys: Ints) -> Ints:
    """Those of `rows` whose keys an earlier one already had."""
    seen = pd.DataFrame({place: key[rows] for place, key in enumerate(keys)}).duplicated()
    return rows[np.flatnonzero(seen)]
