"""Grades of estimated and realised LGD, and the measures that are defined on their table.

The grades and the generalised AUC are those of the ECB's instructions for reporting
validation results (2019), section 2.6.3.1 and Annex 3.2.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lgd_models.values import Floats, Ints, rounded

MAX_OWN_GRADES = 20
SEGMENT_EDGES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


@dataclass(frozen=True)
class Grades:
    """A model's own grades, by their estimates, or with none the ECB's 12 segments."""

    own: tuple[float, ...] = ()

    @classmethod
    def of(cls, *estimates: ArrayLike) -> "Grades":
        """The grades of a model that gave all of these estimates."""
        samples = [rounded(values) for values in estimates]
        # On 20 cases any model gives at most 20 values, which does not show that it has grades.
        return cls.given(np.concatenate(samples) if max(map(len, samples)) > MAX_OWN_GRADES else [])

    @classmethod
    def given(cls, values: ArrayLike) -> "Grades":
        """The grades of a model that is known to give only these values."""
        distinct = np.unique(rounded(values))
        return cls(tuple(distinct.tolist()) if len(distinct) <= MAX_OWN_GRADES else ())

    def classes(self, lgd: ArrayLike) -> Ints:
        """Each LGD's class, from 0. An own grade includes its upper edge, and a segment its lower one."""
        if self.own:
            return np.searchsorted(self.own, rounded(lgd), side="left")
        return np.searchsorted(SEGMENT_EDGES, rounded(lgd), side="right")

    @property
    def edges(self) -> tuple[float, ...]:
        """The lowest estimate of each class but the first."""
        return self.own[1:] if self.own else SEGMENT_EDGES

    def labels(self) -> list[str]:
        """The name of each class of estimates."""
        if self.own:
            for digits in (4, 8, 12):
                labels = [f"{100 * value:.{digits}g}%" for value in self.own]
                if len(set(labels)) == len(labels):
                    break
            return labels
        edges = [f"{100 * edge:.0f}%" for edge in SEGMENT_EDGES]
        inner = [f"{low[:-1]}-{high}" for low, high in pairwise(edges)]
        return [f"under {edges[0]}", *inner, f"{edges[-1]} and over"]

    def named(self, estimates: ArrayLike) -> pd.Categorical:
        """Each estimate's class by name."""
        return self.numbered(np.searchsorted(self.edges, rounded(estimates), "right"))

    def numbered(self, classes: Ints) -> pd.Categorical:
        return pd.Categorical.from_codes(classes, pd.Index(self.labels(), dtype="str"))

    def table(self, estimated: ArrayLike, realised: ArrayLike) -> Floats:
        """Counts of cases, with the class of the estimate as row and that of the outcome as column."""
        size = len(self.own or SEGMENT_EDGES) + 1
        cells = self.classes(estimated) * size + self.classes(realised)
        return np.bincount(cells, minlength=size * size).reshape(size, size).astype(np.float64)


def generalised_auc(table: Floats) -> tuple[float, float]:
    """(Somers' D of the outcome given the estimate + 1) / 2, and its standard deviation."""
    rows, total = table.sum(axis=1), table.sum()
    untied = total**2 - (rows**2).sum()
    if untied == 0:
        return np.nan, np.nan
    # Concordant less discordant cases, for each cell.
    balance = _signs(table.shape[0]) @ table @ _signs(table.shape[1]).T
    surplus = (table * balance).sum()
    spread = (table * (untied * balance - surplus * (total - rows)[:, None]) ** 2).sum()
    return float((surplus / untied + 1) / 2), float(np.sqrt(spread) / untied**2)


def _signs(size: int) -> Floats:
    positions = np.arange(size, dtype=np.float64)
    return np.sign(positions[:, None] - positions)


def clar(table: Floats) -> float:
    """Twice the area under (share estimated at a class or worse, share also realised there).

    NaN where all estimates are in one class: they rank nothing, and would pass for perfect.
    """
    if np.count_nonzero(table.sum(axis=1)) < 2:
        return np.nan
    worst_first = range(max(table.shape), -1, -1)
    estimated = np.array([table[k:].sum() for k in worst_first]) / table.sum()
    both = np.array([table[k:, k:].sum() for k in worst_first]) / table.sum()
    return float(2 * np.trapezoid(both, estimated))
