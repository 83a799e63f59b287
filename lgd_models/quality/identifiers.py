"""Turns identifiers into numbers."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.values import Ints


def codes_of(ids: pa.Array) -> Ints:
    """A number for each distinct identifier, and -1 for an empty one."""
    return np.asarray(pc.dictionary_encode(ids).indices.fill_null(-1))


def positions_in(distinct: pa.Array, ids: pa.Array) -> Ints:
    """Each identifier's position in `distinct`, or -1."""
    return np.array(pc.index_in(ids, value_set=distinct).fill_null(-1))


def order_of(ids: pa.Array) -> Ints:
    """The positions of the identifiers that are not empty, in the order of their bytes, and stable."""
    return np.asarray(pc.sort_indices(ids)[: len(ids) - ids.null_count]).astype(np.int32)
