"""SAS7BDAT files, a batch at a time. A column that has a date format gives dates."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from lgd_models.errors import Blocked
from lgd_models.feeds.columns.headers import tidy
from lgd_models.feeds.sources import limits
from lgd_models.feeds.sources.table import BATCH_CELLS, Batch, Request, SourceTable

SAS_FORM = "SAS7BDAT"
SAS_MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")


def read_sas(path: Path, label: str, request: Request) -> Iterator[SourceTable]:
    @contextmanager
    def explained() -> Iterator[None]:
        try:
            yield
        except UnicodeError:
            remedy = request.remedy("encoding", "Save it as UTF-8.")
            said = f"{label} is a SAS file whose text is not in the encoding that it names. {remedy}"
            raise request.blocked("unreadable_feed", said) from None
        except Exception as error:  # The reader meets damage with errors of every kind.
            raise damaged(error) from None

    def damaged(cause: object) -> Blocked:
        said = f"{label} is a SAS file that is cut short or damaged ({cause}). Send it again whole."
        return request.blocked("cut_short", said)

    def batches(frame: pd.DataFrame) -> Iterator[Batch]:
        # SAS packs rows, and none is longer than a page.
        left = limit = limits.unpacked_limit(size)
        rows = max(min(BATCH_CELLS // len(headings), 8 * limits.UNPACKED_ALLOWANCE // page), 1)
        while len(frame):
            if (left := left - int(frame.memory_usage(deep=True).sum())) < 0:
                raise request.too_large(label, limit)
            yield Batch([_cells(frame.iloc[:, n]) for n in range(len(headings))])
            with explained():
                frame = reader.read(rows)

    with path.open("rb") as file:
        size, (page, declared) = path.stat().st_size, _sizes(file.read(300))
        if not page or size < declared:
            raise damaged(f"it has {size:,} of its {declared:,} bytes")
        file.seek(0)
        with explained():
            encoding = request.settings.encoding or "infer"
            reader = pd.read_sas(file, format="sas7bdat", encoding=encoding, iterator=True)
            first = reader.read(1)
        headings = tidy(first.columns) or sorted(request.required) or [""]
        request.check_width(label, len(headings))
        yield SourceTable(label, SAS_FORM, headings, batches(first), is_void=first.columns.empty)


def _sizes(header: bytes) -> tuple[int, int]:
    """The size of a page and of the whole file, by the header. Only this shows a cut between pages."""
    order: Literal["little", "big"] = "little" if header[37:38] == b"\x01" else "big"
    start, wide = 196 + 4 * (header[35:36] == b"3"), 4 * (header[32:33] == b"3")
    edges = pairwise((start, start + 4, start + 8, start + 12 + wide))
    own, page, pages = (int.from_bytes(header[begin:end], order) for begin, end in edges)
    return page, own + page * pages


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
