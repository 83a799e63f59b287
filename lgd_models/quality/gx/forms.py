"""The form in which a rule sees a column, and its own values in that form.

A feed's cells are text, and a steward writes a rule as for a plain frame: `rating == 8`, `flag == "Y"`.
"""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lgd_models.config.documents import unknown
from lgd_models.config.feed_schema import ColumnType
from lgd_models.quality.gx.engine import CannotRun
from lgd_models.values import category_key

# Great Expectations compares dates only in nanoseconds, which do not reach the year 9999.
_FIRST_DAY, _LAST_DAY = "1678-01-01", "2262-01-01"
_A_DAY = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?")


class Columns(Protocol):
    """What a rule needs of a feed, or of the scores."""

    @property
    def names(self) -> Sequence[str]: ...

    @property
    def layout(self) -> Sequence[str]:
        """The columns that were delivered, in their order, each under our name if it has one."""

    def resolve(self, name: str) -> str | None: ...

    def declared_kind(self, name: str) -> ColumnType | None: ...

    def guess_kind(self, name: str) -> ColumnType: ...

    def values(self, name: str, kind: ColumnType) -> pa.Array: ...


def our_name(table: Columns, name: str) -> str:
    if (ours := table.resolve(name)) is None:
        raise CannotRun(unknown("column", name, table.names).rstrip("."))
    return ours


def are_numbers(literals: Sequence[object]) -> bool:
    return bool(literals) and all(type(each) in (int, float) for each in literals)


def kind_for(table: Columns, name: str, literals: Sequence[object], *, ordered: bool) -> ColumnType:
    """How to read a column that is compared with these values: by size if `ordered`, else for equality."""
    declared = table.declared_kind(name)
    if declared in ("number", "date") or (declared == "id" and (literals or not ordered)):
        return declared
    if are_numbers(literals) and (ordered or not declared):
        return "number"
    if declared:
        return (
            "number"
            if ordered and not literals and _holds_numbers(table.values(name, declared))
            else declared
        )
    guess = table.guess_kind(name)
    days = all(isinstance(each, str) and _A_DAY.fullmatch(each) for each in literals)
    return guess if not literals or (guess == "date" and days) else "code"


def shared_kinds(table: Columns, names: Sequence[str], *, ordered: bool) -> list[ColumnType]:
    """How to read columns that are compared with each other."""
    kinds = [kind_for(table, name, (), ordered=ordered) for name in names]
    declared = [kind for name, kind in zip(names, kinds, strict=True) if table.declared_kind(name)]
    if len(set(kinds)) == 1:
        return kinds
    shared = declared[0] if declared else "code"
    return [kind if table.declared_kind(name) else shared for name, kind in zip(names, kinds, strict=True)]


def in_one_case(values: pa.Array) -> pa.Array:
    """Countries are in capitals and other codes are not, which must not matter between two columns."""
    return pc.utf8_lower(decoded(values))


def as_found(literals: Sequence[object], values: pa.Array, kind: ColumnType) -> list[list[object]]:
    """For each of a rule's values, its spellings in the column. There are none where it does not occur."""
    if kind == "date":
        return [[as_moment(each)] for each in literals]
    if kind == "number" or not (pa.types.is_dictionary(values.type) or pa.types.is_string(values.type)):
        return [[each] for each in literals]
    whole = {str(each) for each in literals if type(each) is int}
    if pa.types.is_string(values.type):
        # A long column of identifiers is searched, and only codes are listed.
        exact = pc.is_in(values, pa.array([str(each) for each in literals], pa.string()))
        padded = pc.is_in(
            pc.utf8_ltrim(values, "0"), pa.array([each.lstrip("0") for each in whole], pa.string())
        )
        values = values.filter(pc.or_(exact, padded))
    key = str if kind == "id" else category_key
    spellings: dict[str, list[object]] = {}
    numerals: dict[str, list[object]] = {}
    for value in decoded(pc.unique(values)).drop_null().to_pylist():
        spellings.setdefault(key(value), []).append(value)
        if (bare := key(value).lstrip("0") or "0") in whole:
            numerals.setdefault(bare, []).append(value)
    return [(numerals if type(each) is int else spellings).get(key(each), []) for each in literals]


def as_spelled(literals: Sequence[object], values: pa.Array, kind: ColumnType) -> list[object]:
    """A set of values as the column has them. One that does not occur stands for itself."""
    found = as_found(literals, values, kind)
    absent = (str(each) if kind == "id" else category_key(each) for each in literals)
    return [spelling for own, other in zip(found, absent, strict=True) for spelling in own or [other]]


def as_moment(literal: object) -> object:
    """Given a day alone, Great Expectations makes a date of it, which pandas will not compare."""
    if not (isinstance(literal, str) and _A_DAY.fullmatch(literal)):
        return literal
    try:
        return datetime.fromisoformat(min(max(literal, _FIRST_DAY), _LAST_DAY)).replace(tzinfo=None)
    except ValueError:
        raise CannotRun(f"{literal} is not a date") from None


def decoded(values: pa.Array) -> pa.Array:
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values


def as_series(values: pa.Array) -> pd.Series:
    if pa.types.is_date(values.type):
        days = values.to_numpy(zero_copy_only=False).astype("datetime64[D]")
        within = np.clip(days, np.datetime64(_FIRST_DAY), np.datetime64(_LAST_DAY))
        return pd.Series(within.astype("datetime64[ns]"))
    series: pd.Series = decoded(values).to_pandas()
    return series if series.dtype.kind in "fiub" else series.astype(object)


def _holds_numbers(codes: pa.Array) -> bool:
    """Whether most of its codes are numbers, as those of a rating scale are."""
    names = decoded(pc.unique(codes)).drop_null()
    return bool(
        2 * pc.sum(pc.match_substring_regex(names, r"^-?\d+(\.\d+)?$"), min_count=0).as_py() > len(names)
    )
