"""A column in brief. How its cells are read is settled on this, so that no one needs the whole column."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from lgd_models.feeds.columns.cells import whole
from lgd_models.values import Ints, Mask

HEAD = 1_000


@dataclass(frozen=True)
class Census:
    """The first HEAD cells, and after them the first cell of each sort, in the order of the column."""

    cells: pa.Array
    counts: Ints
    """How many cells each stands for."""
    positions: Ints

    @classmethod
    def of(cls, stretches: Iterable[pa.Array], sort_of: Callable[[pa.Array], pa.Array]) -> "Census":
        """`sort_of` gives equal values to the cells that say the same about how the column is written."""
        head = rest = cls._of_each(pa.array([], pa.string()), 0)
        start = 0
        for stretch in stretches:
            room = max(HEAD - start, 0)
            if room:
                head = head._then(cls._of_each(stretch[:room], start))
            if len(stretch) > room:
                rest = rest._then(cls._of_each(stretch[room:], start + room)._brief(sort_of))._brief(sort_of)
            start += len(stretch)
        return head._then(rest)

    def count(self, cells: Mask) -> int:
        return int(self.counts[cells].sum())

    @classmethod
    def _of_each(cls, cells: pa.Array, start: int) -> "Census":
        return cls(whole(cells), np.ones(len(cells), np.int64), np.arange(start, start + len(cells)))

    def _then(self, later: "Census") -> "Census":
        return Census(
            pa.concat_arrays([self.cells, later.cells]),
            np.append(self.counts, later.counts),
            np.append(self.positions, later.positions),
        )

    def _brief(self, sort_of: Callable[[pa.Array], pa.Array]) -> "Census":
        # Arrow numbers the values as it meets them.
        sorts = sort_of(self.cells).dictionary_encode(null_encoding="encode").indices.to_numpy()
        first = np.flatnonzero(np.diff(np.maximum.accumulate(sorts), prepend=-1))
        counts = np.bincount(sorts, self.counts).astype(np.int64)
        return Census(self.cells.take(first), counts, self.positions[first])


def shapes(text: pa.Array) -> pa.Array:
    """The cells with 1 for every digit, except for a 0 at either end of a run of digits."""
    validity, edges, letters = text.buffers()
    if not letters:
        return text
    found = np.frombuffer(letters, np.uint8)
    offsets = np.frombuffer(edges, np.int32, len(text) + 1, 4 * text.offset)
    digit = found - np.uint8(ord("0")) < 10
    # Whether there is a digit on both sides of each gap between two bytes.
    joined = np.zeros(len(found) + 1, bool)
    np.logical_and(digit[:-1], digit[1:], out=joined[1:-1])
    joined[offsets] = False
    digit &= (found != ord("0")) | (joined[:-1] & joined[1:])
    shaped = found - (found - np.uint8(ord("1"))) * digit.view(np.uint8)
    return pa.Array.from_buffers(
        text.type, len(text), [validity, edges, pa.py_buffer(shaped)], -1, text.offset
    )
