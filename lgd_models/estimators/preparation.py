"""What is learned about the drivers before any model is: kinds, rare categories, limits and fills."""

import math
from collections.abc import Container, Sequence
from typing import Annotated

import numpy as np
import pandas as pd
from pandas.api import types
from pydantic import Field

from lgd_models.config.documents import Section, unknown
from lgd_models.estimators.box_cox import BoxCox
from lgd_models.estimators.columns import Column, Kind
from lgd_models.estimators.formula import Categories
from lgd_models.estimators.model import LARGEST_NUMBER, Driver, Inputs
from lgd_models.estimators.sample import UnfitData, WrongSetting
from lgd_models.values import Floats, category_key, category_text, rounded

MOST_CODES = 20
"""A column with more distinct numbers than this, and a little text, is a damaged column of numbers."""

WILD = 2.0


class Preparation(Section):
    """How drivers are prepared. All of it is learned in `fit`, and so inside each fold."""

    winsorise: bool = False
    guarded: bool = False
    """Holds numbers and predictions within the range that training saw, less any wild values."""
    box_cox: list[str] = []
    ordered: dict[str, Categories] = {}
    categorical: list[str] = []
    min_category_cases: Annotated[int, Field(ge=1)] | None = None
    max_categories: Annotated[int, Field(ge=2, le=250)] = 100
    forward_selection: bool = False

    def enough(self, rows: int) -> int:
        """The cases that a category, or a driver's being empty, needs to count by itself."""
        return self.min_category_cases or few_cases(rows)


def few_cases(rows: int) -> int:
    """10 cases, or 1% of a sample of under 1,000."""
    return min(10, math.ceil(rows / 100))


def learn_inputs(
    frame: pd.DataFrame, preparation: Preparation, notes: list[str], constrained: Container[str] = ()
) -> Inputs:
    for name in [*preparation.ordered, *preparation.categorical, *preparation.box_cox]:
        if name not in frame.columns:
            raise WrongSetting(f"preparation: {unknown('driver', name, frame.columns)}")
    categories, trained = {}, {}
    for name in frame.columns:
        values = frame[name]
        named = name in preparation.ordered or name in preparation.categorical
        column = Column.read(values, "category" if named else _kind(values))
        empties = int(column.empty.sum())
        if empties == len(frame):
            notes.append(f"{name} is empty in every row, and is left out.")
            continue
        seen_empty = empties >= preparation.enough(len(frame))
        if empties and not seen_empty:
            notes.append(
                f"{name} is empty in too few rows ({empties}) to learn what that means. "
                "An exposure that needs it and lacks it will fall back."
            )
        if column.keys is None:
            trained[name] = _number(name, column.numbers[~column.empty], seen_empty, preparation)
        elif name in preparation.box_cox:
            raise WrongSetting(f"box_cox: {name} is a category, and only a number has a power. Leave it out.")
        else:
            counts = _counts(values, column, preparation.ordered.get(name))
            # A category with no case is new, and scored as the worst, unless a constraint gives it a place.
            counts = counts if name in constrained else counts[counts > 0]
            pooled = [] if name in preparation.ordered else _rare(counts, preparation, len(frame))
            categories[name] = list(counts.index)
            trained[name] = Driver(
                kind="category", seen_empty=seen_empty, fill=str(counts.idxmax()), pooled=pooled
            )
            if len(pooled) == len(counts):
                notes.append(f"{name} has only rare categories ({len(counts):,}), so they tell nothing.")
    return Inputs({name: driver.kind for name, driver in trained.items()}, categories, trained)


def _kind(values: pd.Series) -> Kind:
    if types.is_bool_dtype(values):
        return "category"
    if types.is_numeric_dtype(values) and not types.is_complex_dtype(values):
        return "number"
    try:
        distinct = pd.Series(np.asarray(values.dropna().unique(), dtype=object))
    except TypeError:
        distinct = None
    held = "lists" if distinct is None else types.infer_dtype(distinct.to_numpy())
    if held.startswith(("date", "time", "period", "complex", "lists", "bytes")) or distinct is None:
        raise UnfitData(
            f'The driver "{values.name}" holds {held} values, and a driver is a number or a category. '
            "Derive one from it, such as a year or an age, or leave it out."
        )
    numeric = held in ("integer", "floating", "mixed-integer-float", "decimal")
    if numeric:
        return "category" if isinstance(values.dtype, pd.CategoricalDtype) else "number"
    return "number" if held != "boolean" and _spells_numbers(values, distinct) else "category"


def _spells_numbers(values: pd.Series, distinct: pd.Series) -> bool:
    """Whether text is really amounts or ratios. Raises where it is, but for some rows."""
    texts = distinct.map(category_text).astype(str)
    given = texts != ""
    numeric = np.isfinite(pd.to_numeric(texts, errors="coerce").astype(float))
    # Whole numbers of one length, or with leading zeros, are codes such as industries and postcodes.
    digits = texts[numeric]
    coded = digits.str.isdigit().all() and (digits.str.len().nunique() == 1 or digits.str.match(r"0\d").any())
    if coded or numeric.sum() <= MOST_CODES or numeric.sum() < 0.8 * given.sum():
        return False
    if (numeric == given).all():
        return True
    rows = np.flatnonzero(values.isin(distinct[given & ~numeric]))
    raise UnfitData(
        f'The driver "{values.name}" holds numbers, but row {rows[0] + 1:,} has "{values.iloc[rows[0]]}" '
        f"({len(rows):,} such in all). Correct or empty it, or declare the driver categorical."
    )


def _number(name: str, given: Floats, seen_empty: bool, preparation: Preparation) -> Driver:
    if (largest := np.abs(given).max()) > LARGEST_NUMBER:
        raise UnfitData(f'The driver "{name}" holds {largest:g}, too large to be real. Correct or empty it.')
    low, median, high = np.quantile(given, [0.25, 0.5, 0.75])
    # Tobback et al. (2012): three robust standard deviations around the median. Where most values are
    # equal that is zero, and winsorising would erase the driver.
    reach = 3 * (high - low) / (2 * 0.6745)
    limits = tuple(rounded([median - reach, median + reach])) if preparation.winsorise and reach else None
    if preparation.guarded and not limits:
        limits = _tame_range(given)
    held = np.clip(given, *limits) if limits else given
    box_cox = BoxCox.learned(held) if name in preparation.box_cox and np.ptp(held) else None
    fill = float(box_cox(median) if box_cox else rounded(median))
    return Driver(kind="number", seen_empty=seen_empty, fill=fill, limits=limits, box_cox=box_cox)


def _tame_range(given: Floats) -> tuple[float, float]:
    """The range of the values that lie near the middle nine tenths: within WILD times their span."""
    low, high = np.quantile(given, [0.05, 0.95])
    # Where nearly all values are equal, the others are all that the driver has to tell.
    reach = WILD * (high - low) or np.inf
    tame = given[(given >= low - reach) & (given <= high + reach)]
    return float(tame.min()), float(tame.max())


def _counts(values: pd.Series, column: Column, order: Sequence[str] | None) -> pd.Series:
    """The cases of each category, under one of its spellings, in the given order or else alphabetically."""
    cases = dict(zip(column.keys or (), np.bincount(column.codes[~column.empty]), strict=True))
    spellings = order or sorted(map(category_text, values.dropna().unique()))
    spelled = {category_key(text): text for text in spellings}
    if order and len(spelled) < len(order):
        raise WrongSetting(f'The order of "{values.name}" lists a value twice. Keep one.')
    for key in sorted(cases.keys() - spelled.keys()):
        raise WrongSetting(f'The order of "{values.name}" lacks "{key}", which the data holds. Add it.')
    return pd.Series({spelled[key]: cases.get(key, 0) for key in (spelled if order else sorted(cases))})


def _rare(counts: pd.Series, preparation: Preparation, rows: int) -> list[str]:
    rare = counts < preparation.enough(rows)
    if (~rare).sum() + rare.any() > preparation.max_categories:
        rare |= counts.rank(method="first", ascending=False) >= preparation.max_categories
    # A pool of one would gain nothing, and would lend that category's LGD, however low, to every new one.
    return list(counts.index[rare]) if rare.sum() > 1 else []
