"""The prepared defaults that an estimator learns from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lgd_models.errors import Blocked, UsageError
from lgd_models.estimators.columns import Cases
from lgd_models.estimators.model import Inputs
from lgd_models.values import Floats, Ints


class UnfitData(Blocked, ValueError):
    """Data that cannot be learned from. scikit-learn's tools expect a ValueError."""


class WrongSetting(UsageError, ValueError):
    """A parameter or preparation option that cannot be followed."""


@dataclass(frozen=True)
class Sample:
    """`hurried` asks for rough tuning, where many fits are only compared. `notes` collects caveats.

    `directions` has 1 for a driver with which the LGD may only rise, and -1 where it may only fall.
    """

    cases: Cases
    inputs: Inputs
    target: Floats
    obligors: Ints
    source_rows: Ints
    ordered: frozenset[str] = frozenset()
    seed: int = 0
    hurried: bool = False
    notes: list[str] = field(default_factory=list)
    directions: Mapping[str, int] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return self.cases.size

    @property
    def is_flat(self) -> bool:
        """Whether there is nothing to learn but the mean."""
        spread = np.ptp(self.target)
        return not self.inputs.kinds or bool(spread <= 1e-12 * max(np.abs(self.target).max(), 1e-30))

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.target.min()), float(self.target.max())

    @property
    def units(self) -> Ints:
        """A number from 0 for what counts as independent: each obligor or, with only one, each case."""
        codes = np.unique(self.obligors, return_inverse=True)[1]
        return codes if codes.any() else np.arange(self.size)

    def take(self, rows: Ints) -> "Sample":
        cases = self.cases.take(rows).replacing({})
        target, obligors, source_rows = self.target[rows], self.obligors[rows], self.source_rows[rows]
        return replace(self, cases=cases, target=target, obligors=obligors, source_rows=source_rows)

    def only(self, names: Sequence[str]) -> "Sample":
        return replace(self, inputs=self.inputs.only(names))

    def at_most(self, size: int) -> "Sample":
        if self.size <= size:
            return self
        return self.take(np.sort(np.random.default_rng(self.seed).choice(self.size, size, replace=False)))

    def folds(self, count: int) -> Iterator[tuple[Ints, Ints]]:
        """Rows to learn from and rows to test on, with all defaults of an obligor on one side."""
        codes = self.units
        obligors = int(codes.max()) + 1
        fold_of = (np.random.default_rng(self.seed).permutation(obligors) % count)[codes]
        for fold in range(1 if self.hurried else min(count, obligors)):
            yield np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold)

    def trials(self, count: int) -> Iterator[tuple["Sample", "Sample"]]:
        """The folds as samples, whose caveats are not those of the final fit."""
        for train, test in self.folds(count):
            yield replace(self.take(train), notes=[]), self.take(test)
