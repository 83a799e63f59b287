"""Turns identifiers into numbers."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.values import Ints

# For each length up to eight, the bits of a big-endian word that hold so many bytes.
_LEADING = np.array([2**64 - 2 ** (64 - 8 * length) for length in range(9)], dtype=np.uint64)


def codes_of(ids: pa.Array) -> Ints:
    """A number for each distinct identifier, and -1 for an empty one."""
    return np.asarray(pc.dictionary_encode(ids).indices.fill_null(-1))


def positions_in(distinct: pa.Array, ids: pa.Array) -> Ints:
    """Each identifier's position in `distinct`, or -1."""
    return np.array(pc.index_in(ids, value_set=distinct).fill_null(-1))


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
