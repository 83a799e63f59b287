"""A table sorted into numbered bins, in one file from which any bin can be read alone."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from lgd_models.feeds.columns.cells import whole
from lgd_models.values import Ints
from lgd_models.warehouse.store import Store


def write_bins(work: Store, key: str, table: pa.Table, bins: Ints, count: int) -> None:
    """`bins` has each row's number, in rising order."""
    rows = pa.record_batch([whole(column) for column in table.columns], table.schema)
    edges = np.searchsorted(bins, np.arange(count + 1)).tolist()
    with work.create(key) as sink, pa.ipc.new_file(sink, table.schema) as file:
        for number in range(count):
            file.write_batch(rows[edges[number] : edges[number + 1]])


def read_bin(work: Store, keys: Iterable[str], number: int) -> pa.Table:
    """One bin of each of these files."""
    batches = []
    for key in keys:
        with work.open(key) as file:
            batches.append(pa.ipc.open_file(file).get_batch(number))
    return pa.Table.from_batches([batch for batch in batches if len(batch)], batches[0].schema)


def read_all(work: Store, key: str) -> pa.Table:
    with work.open(key) as file:
        return pa.ipc.open_file(file).read_all()
