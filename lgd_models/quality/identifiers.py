"""Turns identifiers into numbers. A long column is hashed in parts, whose tables take little memory."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.values import Ints

ROWS_PER_PART = 100_000
MAX_PARTS = 61


def codes_of(ids: pa.Array) -> Ints:
    """A number for each distinct identifier, and -1 for an empty one."""
    codes, used = np.full(len(ids), -1, dtype=np.int32), 0
    for rows in _parts(ids, len(ids)):
        coded = pc.dictionary_encode(ids.take(rows))
        codes[rows] = coded.indices.to_numpy() + used
        used += len(coded.dictionary)
    return codes


def positions_in(distinct: pa.Array, ids: pa.Array) -> Ints:
    """Each identifier's position in `distinct`, or -1."""
    positions = np.full(len(ids), -1, dtype=np.int32)
    for known, rows in zip(_parts(distinct, len(distinct)), _parts(ids, len(distinct)), strict=True):
        if len(rows):
            found = pc.index_in(ids.take(rows), value_set=distinct.take(known))
            positions[rows] = np.append(known, -1)[found.fill_null(-1).to_numpy()]
    return positions


def _parts(ids: pa.Array, size: int) -> list[Ints]:
    """The positions of the identifiers that are not empty, so divided that equal ones are together."""
    count = min(size // ROWS_PER_PART + 1, MAX_PARTS)
    present = np.flatnonzero(ids.is_valid().to_numpy(zero_copy_only=False)).astype(np.int32)
    if count == 1 or not len(present):
        return [present, *[present[:0]] * (count - 1)]
    _, offsets, text = ids.cast(pa.string()).buffers()
    edges, letters = np.frombuffer(offsets, np.int32)[ids.offset :], np.frombuffer(text, np.uint8)
    start, last = edges[present], edges[present + 1] - 1
    # Any function of the text will do. Running numbers differ most at their end, and codes in the middle.
    mixed = np.zeros(len(present), dtype=np.uint16)
    for place in ((start + (last - start) // 2), last - 2, last - 1, last):
        mixed = mixed * 10 + letters[np.maximum(place, start)]
    part = (mixed % count).astype(np.uint8)
    return np.split(
        present[np.argsort(part, kind="stable")], np.cumsum(np.bincount(part, minlength=count))[:-1]
    )
