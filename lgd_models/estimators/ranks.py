"""Drivers as ranks and dummies, with no empty cell: what scikit-learn's trees learn from most safely."""

from dataclasses import dataclass

import numpy as np

from lgd_models.estimators.columns import Cases
from lgd_models.estimators.sample import Sample
from lgd_models.values import Floats

MARKS = 1_000
MOST_DUMMIES = 60
"""For each driver. Its rarer categories get none."""


@dataclass(frozen=True)
class Ranks:
    """A column for each number or ordered driver, then a dummy for each category and for being empty.

    Trees compare in float32, where close amounts would merge and huge ones overflow, but ranks do not.
    A tree that could group categories by their LGDs would learn more noise than with dummies.
    """

    marks: dict[str, Floats]
    """The values that are ranked 0, 1, 2 and so on. Those of an ordered driver are its codes."""
    dummies: dict[str, list[int]]
    sometimes_empty: list[str]

    @classmethod
    def of(cls, sample: Sample) -> "Ranks":
        marks, dummies = {}, {}
        for name, kind in sample.inputs.kinds.items():
            values = sample.cases.filled(name).numbers
            if kind == "number" or name in sample.ordered:
                marks[name] = np.unique(np.quantile(values, np.linspace(0, 1, MARKS), method="nearest"))
            else:
                codes, counts = np.unique(values.astype(np.intp), return_counts=True)
                commonest = codes[np.argsort(-counts, kind="stable")]
                dummies[name] = commonest[: 1 if len(codes) == 2 else MOST_DUMMIES].tolist()
        return cls(
            marks, dummies, [name for name, known in sample.inputs.trained.items() if known.seen_empty]
        )

    @property
    def names(self) -> list[str]:
        return [*self.marks, *self.dummies]

    def directions(self, sample: Sample) -> list[int]:
        """The monotonic constraint of each column."""
        others = sum(map(len, self.dummies.values())) + len(self.sometimes_empty)
        return [sample.directions.get(name, 0) for name in self.marks] + [0] * others

    def matrix(self, cases: Cases) -> Floats:
        ranks = (np.interp(cases.filled(n).numbers, at, np.arange(len(at))) for n, at in self.marks.items())
        dummies = (cases.filled(name).codes[:, None] == codes for name, codes in self.dummies.items())
        empties = (cases[name].empty for name in self.sometimes_empty)
        return np.column_stack([*ranks, *dummies, *empties]).astype(np.float64, copy=False)
