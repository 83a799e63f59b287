"""Drivers as the models see them: rounded numbers, or codes into a list of category keys."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest
from typing import Literal

import numpy as np
import pandas as pd

from lgd_models.errors import UsageError
from lgd_models.values import Floats, Ints, Mask, category_codes, category_key, rounded

Kind = Literal["number", "category"]

POOLED = "(other)"
"""The level that a driver's rare categories share."""

_key = lru_cache(maxsize=2**16)(category_key)


@dataclass(frozen=True)
class Column:
    """Numbers (NaN where empty) or, with `keys`, positions in it (-1 where empty)."""

    data: Floats | Ints
    keys: Sequence[str] | None = None

    @classmethod
    def read(cls, values: pd.Series, kind: Kind) -> "Column":
        if kind == "category":
            return cls(*category_codes(values))
        try:
            numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise UsageError(f'The driver "{values.name}" must hold numbers: {error}. Correct it.') from None
        return cls(rounded(np.where(np.isfinite(numbers), numbers, np.nan)))

    @property
    def empty(self) -> Mask:
        return np.isnan(self.data) if self.keys is None else self.data < 0

    @property
    def numbers(self) -> Floats:
        return np.asarray(self.data, dtype=np.float64)

    @property
    def codes(self) -> Ints:
        return np.asarray(self.data, dtype=np.intp)

    def among(self, values: Iterable[str]) -> Mask:
        """The rows that hold one of `values`, however either is spelled."""
        wanted = {_key(value) for value in values}
        if self.keys is None:
            as_numbers = [{"true": "1", "false": "0"}.get(key, key) for key in wanted]
            return np.isin(self.data, rounded(pd.to_numeric(as_numbers, errors="coerce")))
        return np.array([*(key in wanted for key in self.keys), False])[self.codes]

    def positions(self, values: Sequence[str]) -> Ints:
        """Each row's position in `values`, or -1 where it is empty or not among them."""
        position = {_key(value): index for index, value in enumerate(values)}
        return np.array([*(position.get(key, -1) for key in self.keys or ()), -1])[self.codes]

    def take(self, rows: Ints | slice) -> "Column":
        return Column(self.data[rows], self.keys)

    def text(self, row: int = 0) -> str:
        if self.empty[row]:
            return "empty"
        return number_text(self.data[row]) if self.keys is None else self.keys[int(self.data[row])]


@dataclass(frozen=True)
class Cases:
    """Rows to learn from or to predict. `fills` stands in for empty values where a formula needs one."""

    size: int
    columns: Mapping[str, Column]
    fills: Mapping[str, float | str]
    rows: Ints | None = None

    def __getitem__(self, name: str) -> Column:
        column = self.columns[name]
        return column if self.rows is None else column.take(self.rows)

    def filled(self, name: str) -> Column:
        column, fill = self[name], self.fills.get(name)
        if fill is None or not (empty := column.empty).any():
            return column
        if column.keys is None:
            return Column(np.where(empty, float(fill), column.data))
        keys = list(dict.fromkeys([*column.keys, _key(fill)]))
        return Column(np.where(empty, keys.index(_key(fill)), column.data), keys)

    def take(self, rows: Ints) -> "Cases":
        """Some of the rows. Only the columns that are then read get copied."""
        return Cases(len(rows), self.columns, self.fills, rows if self.rows is None else self.rows[rows])

    def replacing(self, changed: Mapping[str, Column]) -> "Cases":
        columns = {name: changed[name] if name in changed else self[name] for name in self.columns}
        return Cases(self.size, columns, self.fills)


def number_text(value: float) -> str:
    return f"{value:,.10g}" if abs(value) >= 1e4 else f"{value:.10g}"


def listing(values: Sequence[str]) -> str:
    return values[0] if len(values) == 1 else f"{', '.join(values[:-1])} or {values[-1]}"


def roundest(below: float, above: float) -> float:
    """The number with the fewest digits in the middle of the gap from `below` up to, not at, `above`."""
    middle, reach = (below + above) / 2, (above - below) / 4
    for digits in range(-15, 11):
        if abs((short := round(float(middle), digits)) - middle) <= reach and below <= short < above:
            return short + 0.0
    return float(below)


def aligned(table: Sequence[Sequence[str]], text_columns: int = 1) -> list[str]:
    """Rows as lines, with the first columns flush left and the figures flush right."""
    widths = [max(map(len, column)) for column in zip_longest(*table, fillvalue="")]
    forms = [f"{'<' if at < text_columns else '>'}{width}" for at, width in enumerate(widths)]
    return ["  ".join(map(format, row, forms)).rstrip() for row in table]
