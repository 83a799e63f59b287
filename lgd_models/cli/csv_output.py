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

_FORMULA = r"\s*[=+\-@]|[\t\r]"
_NUMBER = r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?%?"


def write_csv(frames: Iterable["pd.DataFrame"], output: Path | None) -> None:
    """The frames as one table. Text that a spreadsheet would run as a formula gets an apostrophe first."""
    import pandas as pd

    with destination(output) as file:
        for position, frame in enumerate(frames):
            safe = pd.concat([_as_text(column) for _, column in frame.items()], axis=1)
            header = False if position else list(_as_text(pd.Series(frame.columns, dtype="str")))
            # With CRLF as the line end, the writer also quotes a field that holds only one of the two.
            lines = safe.to_csv(index=False, header=header, lineterminator="\r\n")
            parts = lines.split('"')
            parts[::2] = [outside.replace("\r\n", "\n") for outside in parts[::2]]
            file.write('"'.join(parts).encode())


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


def _as_text(column: "pd.Series") -> "pd.Series":
    if column.dtype.kind == "b":
        return column.map({True: "true", False: "false"})
    if column.dtype.kind in "iufM":
        return column
    text = column.astype("str")
    formula = text.str.match(_FORMULA, na=False) & ~text.str.fullmatch(_NUMBER, na=False)
    return text.mask(formula, "'" + text) if formula.any() else text
