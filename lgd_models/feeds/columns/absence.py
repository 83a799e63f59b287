"""Cells that hold no value: those that mean "there is none", and those that mean "it is not known"."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.feeds.columns import cells
from lgd_models.feeds.columns.cells import TypedColumn
from lgd_models.values import Mask

# In ESMA's templates ND5 is "not applicable", and ND1 to ND4 are data that the reporter does not have.
_ESMA = "ND"
_ESMA_UNKNOWN = r"^ND[1-4](-|$)"
# Where an empty cell lowers the LGD, no setting makes an unknown one empty.
_NEVER_ASSUMED = ("prior_liens", "default_date", "seniority")


def without_codes(text: pa.Array, empty: Sequence[str], name: str) -> tuple[pa.Array, Mask]:
    """The cells with null for every code of either kind, and which of them are not known."""
    codes = [code.strip().upper() for code in empty]
    unknown = cells.mask(pc.starts_with(text, cells.UNKNOWN))
    absent = unknown
    if codes:
        bare = pc.utf8_upper(pc.utf8_trim(text, cells.BLANKS))
        absent = cells.mask(pc.is_in(bare, pa.array(codes)))
        if any(code.startswith(_ESMA) for code in codes):
            withheld = cells.mask(pc.match_substring_regex(bare, _ESMA_UNKNOWN))
            unknown |= withheld if name in _NEVER_ASSUMED else withheld & ~absent
        absent |= unknown
    return (pc.if_else(absent, cells.NOTHING, text) if absent.any() else text), unknown


def without_numbers(column: TypedColumn, empty: Sequence[str]) -> TypedColumn:
    """A code such as -999 is the same code where it is written -999.00."""
    numbers = []
    for code in empty:
        with suppress(ValueError):
            numbers.append(float(code))
    if not numbers:
        return column
    return replace(column, values=pc.if_else(pc.is_in(column.values, pa.array(numbers)), None, column.values))
