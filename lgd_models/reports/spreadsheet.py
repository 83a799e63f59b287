"""CSV that is safe to open in a spreadsheet."""

from collections.abc import Iterable, Iterator

import pandas as pd

_FORMULA = r"\s*[=+\-@]|[\t\r]"
_NUMBER = r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?%?"


def csv_pieces(frames: Iterable[pd.DataFrame]) -> Iterator[bytes]:
    """The frames as one table. Text that a spreadsheet would run as a formula gets an apostrophe first."""
    for position, frame in enumerate(frames):
        safe = pd.concat([_as_text(column) for _, column in frame.items()], axis=1)
        header = False if position else list(_as_text(pd.Series(frame.columns, dtype="str")))
        # With CRLF as the line end, the writer also quotes a field that holds only one of the two.
        lines = safe.to_csv(index=False, header=header, lineterminator="\r\n")
        parts = lines.split('"')
        parts[::2] = [outside.replace("\r\n", "\n") for outside in parts[::2]]
        yield '"'.join(parts).encode()


def _as_text(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "b":
        return column.map({True: "true", False: "false"})
    if column.dtype.kind in "iufM":
        return column
    text = column.astype("str")
    formula = text.str.match(_FORMULA, na=False) & ~text.str.fullmatch(_NUMBER, na=False)
    return text.mask(formula, "'" + text) if formula.any() else text
