"""Sums and choices within groups of rows, whose results do not depend on the order of the rows."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from lgd_models.values import Floats, Ints, rounded

_STEP = 2.0**26


def sum_by(groups: Ints, amounts: Floats, size: int) -> Floats:
    """The sum of the amounts in each of `size` groups.

    Floating-point addition rounds differently in each order, and a last digit can decide a bucket. So
    each amount is cut into three whole numbers, whose sums are exact.
    """
    # Converted and copied once, and then worked on in place: this is the inner loop of scoring.
    groups, rest, whole = (
        groups.astype(np.intp, copy=False),
        amounts.astype(np.float64),
        np.empty(len(amounts)),
    )
    parts = []
    for _ in range(3):
        parts.append(np.bincount(groups, np.floor(rest, out=whole), size))
        rest -= whole
        rest *= _STEP
    return np.asarray(parts[0] + (parts[1] + parts[2] / _STEP) / _STEP, dtype=np.float64)


def total(amounts: Floats) -> float:
    """The sum of the amounts that are known."""
    known = amounts[~np.isnan(amounts)]
    return float(sum_by(np.zeros(len(known), dtype=np.intp), known, 1)[0])


def terms_of_total(amounts: Floats) -> list[float]:
    """Three exact terms that add up to `total`. Those of any pieces of a book add up to the same."""
    rest, terms = amounts[~np.isnan(amounts)], []
    for place in range(3):
        whole = np.floor(rest)
        terms.append(float(whole.sum()) / _STEP**place)
        rest = (rest - whole) * _STEP
    return terms


def largest_by(groups: Ints, labels: Ints, amounts: Floats, size: int) -> Ints:
    """In each group, the label with the largest sum, the lowest on a tie; -1 where there is no amount."""
    counted = amounts > 0
    span = int(labels.max(initial=0)) + 1
    pair, pairs = pd.factorize(groups[counted].astype(np.int64) * span + labels[counted])
    sums = sum_by(pair, amounts[counted], len(pairs))
    group, label = np.divmod(pairs, span)
    most = np.zeros(size)
    np.maximum.at(most, group, sums)
    with np.errstate(invalid="ignore"):
        leading = rounded(sums / most[group]) == 1
    chosen = np.full(size, span)
    np.minimum.at(chosen, group[leading], label[leading])
    return np.where(chosen == span, -1, chosen)


def mapped(categories: pd.Series, table: Mapping[str, float], other: float = np.nan) -> Floats:
    """The table's figure for each row of a categorical column."""
    figures = [table.get(name, other) for name in categories.cat.categories]
    return np.asarray(np.array([*figures, other], dtype=np.float64)[categories.cat.codes.to_numpy()])


def categorical(codes: Ints, names: Sequence[str]) -> pd.Series:
    """The name at each position. A position of -1 is empty."""
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(list(names), dtype="str")))
