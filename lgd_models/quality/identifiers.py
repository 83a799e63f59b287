"""Turns identifiers into numbers. A long column is hashed in parts, whose tables take little memory."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.values import Ints

ROWS_PER_PART = 100_000
MAX_PARTS = 61
THREADS = 2
# For each length up to eight, the bits of a big-endian word that hold so many bytes.
_LEADING = np.array([2**64 - 2 ** (64 - 8 * length) for length in range(9)], dtype=np.uint64)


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

    def look_up(known: Ints, rows: Ints) -> None:
        if len(rows):
            found = pc.index_in(ids.take(rows), value_set=distinct.take(known))
            positions[rows] = np.append(known, -1)[found.fill_null(-1).to_numpy()]

    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(look_up, *pool.map(_parts, (distinct, ids), [len(distinct)] * 2)))
    return positions


def order_of(ids: pa.Array) -> Ints:
    """The positions of the identifiers that are not empty, in the order of their bytes, and stable.

    Numbers sort several times faster than text, so text is compared only where eight bytes leave a tie.
    """
    present = _present(ids)
    if not len(present):
        return present
    least, most = (end.encode() for end in pc.min_max(ids).as_py().values())
    shared = next((place for place, letter in enumerate(least) if letter != most[place]), len(least))
    edges, letters = _bytes(ids)
    start = edges[present] + shared
    padded = np.append(letters, np.zeros(8, np.uint8))
    words = np.ndarray(len(letters) + 1, ">u8", padded, strides=(1,))
    keys = words[start] & _LEADING[np.minimum(edges[present + 1] - start, 8)]
    by_key = np.argsort(keys)
    order, keys = present[by_key], keys[by_key]
    same = keys[1:] == keys[:-1]
    tied = np.append(same, False) | np.append(False, same)
    rows = np.sort(order[tied])
    order[tied] = rows[pc.sort_indices(ids.take(rows)).to_numpy()]
    return order


def _present(ids: pa.Array) -> Ints:
    return np.flatnonzero(ids.is_valid().to_numpy(zero_copy_only=False)).astype(np.int32)


def _bytes(ids: pa.Array) -> tuple[Ints, np.ndarray]:
    """Where each identifier starts, and the text of all."""
    _, offsets, text = ids.cast(pa.string()).buffers()
    return np.frombuffer(offsets, np.int32)[ids.offset :], np.frombuffer(text, np.uint8)


def _parts(ids: pa.Array, size: int) -> list[Ints]:
    """The positions of the identifiers that are not empty, so divided that equal ones are together."""
    count = min(size // ROWS_PER_PART + 1, MAX_PARTS)
    present = _present(ids)
    if count == 1 or not len(present):
        return [present, *[present[:0]] * (count - 1)]
    edges, letters = _bytes(ids)
    start, last = edges[present], edges[present + 1] - 1
    # Any function of the text will do. Running numbers differ most at their end, and codes in the middle.
    mixed = np.zeros(len(present), dtype=np.uint16)
    for place in ((start + (last - start) // 2), last - 2, last - 1, last):
        mixed = mixed * 10 + letters[np.maximum(place, start)]
    part = (mixed % count).astype(np.uint8)
    return np.split(
        present[np.argsort(part, kind="stable")], np.cumsum(np.bincount(part, minlength=count))[:-1]
    )
