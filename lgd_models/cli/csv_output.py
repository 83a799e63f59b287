"""CSV that is safe to open in a spreadsheet, on standard output or in a file."""

import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from lgd_models.errors import UsageError

if TYPE_CHECKING:
    import pandas as pd


def write_csv(frames: Iterable["pd.DataFrame"], output: Path | None) -> None:
    from lgd_models.reports.spreadsheet import csv_pieces

    with destination(output) as file:
        file.writelines(csv_pieces(frames))


@contextmanager
def destination(output: Path | None) -> Iterator[BinaryIO]:
    """Standard output, or a file that appears only once it is whole."""
    if output is None:
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    special = output.is_symlink() or (output.exists() and not output.is_file())
    partial = output if special else output.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(output)
    except OSError as error:
        raise UsageError(
            f"{output} could not be written: {error.strerror}. Choose another --output."
        ) from None
    finally:
        if not special:
            partial.unlink(missing_ok=True)
