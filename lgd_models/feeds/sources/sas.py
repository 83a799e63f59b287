"""SAS7BDAT files, a batch at a time. A column that has a date format gives dates."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from lgd_models.errors import LgdError
from lgd_models.feeds.columns.headers import tidy
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.table import BATCH_CELLS, Batch, Request, SourceTable

SAS_MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")


def read_sas(path: Path, label: str, request: Request) -> Iterator[SourceTable]:
    from pandas.io.sas.sas7bdat import SAS7BDATReader

    @contextmanager
    def explained() -> Iterator[None]:
        try:
            yield
        except LgdError:
            raise
        except (UnicodeError, LookupError) as error:
            if isinstance(error, IndexError | KeyError):
                raise damaged(error) from None
            remedy = request.remedy("encoding", "Save it as UTF-8.")
            said = f"{label} is a SAS file whose text is not in the encoding that it names. {remedy}"
            raise request.blocked("unreadable_feed", said) from None
        except Exception as error:  # The reader meets damage with errors of every kind.
            raise damaged(error) from None

    def damaged(cause: object) -> LgdError:
        said = f"{label} is a SAS file that is cut short or damaged ({cause}). Send it again whole."
        return request.blocked("cut_short", said)

    def batches() -> Iterator[Batch]:
        left = reader.row_count
        size = min(BATCH_CELLS // len(headings), limits.UNPACKED_ALLOWANCE // max(reader.row_length, 1)) or 1
        while left > 0:
            with explained():
                frame = reader.read(size)
            if len(frame) != min(size, left):
                raise damaged(f"it has fewer than its {reader.row_count:,} rows")
            left -= len(frame)
            yield Batch([_cells(frame.iloc[:, n]) for n in range(len(headings))])

    with path.open("rb") as file:
        with explained():
            reader = SAS7BDATReader(file, encoding=request.settings.encoding or "infer")
            headings = tidy(reader.column_names)
        if not headings:
            raise damaged("it has no columns")
        request.check_width(label, len(headings))
        # SAS pads text to its column's width, and packs that away again.
        limit = limits.unpacked_limit(10 * path.stat().st_size)
        if reader.row_count * max(reader.row_length, len(headings)) > limit:
            raise request.too_large(label, limit)
        yield SourceTable(label, "SAS7BDAT", headings, batches())


def _cells(column: pd.Series) -> pa.Array | Sequence[object]:
    """SAS's special missing values, .A to .Z, each stand for a reason, so they are not simply empty."""
    if column.dtype != np.float64:
        array = pa.array(column, from_pandas=True)
        return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    numbers = np.ascontiguousarray(column.to_numpy())
    # The tag is the complement of a NaN's third byte: a letter, or its place in the alphabet after _ and .
    tags = np.where(np.isnan(numbers), ~(numbers.view(np.uint64) >> 40).astype(np.uint8), 0)
    letters = np.where((tags >= 2) & (tags < 28), tags + (ord("A") - 2), tags)
    special = (letters >= ord("A")) & (letters <= ord("Z"))
    if not special.any():
        return pa.array(numbers, from_pandas=True)
    cells = np.array(pa.array(numbers, from_pandas=True).to_pylist(), dtype=object)
    cells[special] = [f".{chr(letter)}" for letter in letters[special]]
    return list(cells)
