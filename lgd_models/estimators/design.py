"""Drivers as a matrix of numbers: dummies, thermometer codes, filled numbers and marks for empty values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lgd_models.estimators.columns import Cases
from lgd_models.estimators.equation import Equation, Factor, Term
from lgd_models.estimators.sample import Sample, UnfitData
from lgd_models.values import Floats

MAX_CELLS = 100_000_000
MAX_COLUMNS = 2_000
COLLINEAR = 1e-10


def check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS or columns > MAX_COLUMNS:
        raise UnfitData(
            f"The drivers make {columns:,} columns of {rows:,} rows. The limit is {MAX_COLUMNS:,} columns "
            f"or {MAX_CELLS:,} cells. Use fewer drivers or categories, or use regression_tree or boosting."
        )


def factors_of(sample: Sample, every_level: bool = False) -> list[Factor]:
    """A driver's most frequent category is the reference and has no dummy, unless `every_level`."""
    factors = []
    for name, kind in sample.inputs.kinds.items():
        if kind == "number":
            factors.append(Factor(feature=name))
        elif name in sample.ordered:
            levels = sample.inputs.levels(name)
            factors += [Factor(feature=name, values=levels[step:]) for step in range(1, len(levels))]
        else:
            levels, column = sample.inputs.levels(name), sample.cases[name]
            counts = np.bincount(column.codes[~column.empty], minlength=len(levels))
            counts[counts.argmax()] *= every_level and len(levels) > 2
            factors += [Factor(feature=name, values=[levels[index]]) for index in np.flatnonzero(counts)]
        if sample.inputs.trained[name].seen_empty:
            factors.append(Factor(feature=name, empty=True))
    return factors


def matrix_of(factors: Sequence[Factor], cases: Cases) -> Floats:
    matrix = np.empty((cases.size, len(factors)), order="F")
    for position, factor in enumerate(factors):
        matrix[:, position] = factor.evaluate(cases)
    return matrix


@dataclass(frozen=True)
class Design:
    """The factors that vary, with the centre and scale that standardise each."""

    factors: list[Factor]
    centre: Floats
    scale: Floats

    @classmethod
    def of(cls, sample: Sample, every_level: bool = False) -> tuple["Design", Floats]:
        """The design, and the sample's standardised matrix."""
        factors = factors_of(sample, every_level)
        check_size(sample.size, len(factors))
        matrix = matrix_of(factors, sample.cases)
        varying = np.flatnonzero(np.ptp(matrix, axis=0) > 0)
        design = cls(factors, matrix.mean(axis=0), matrix.std(axis=0)).only(varying.tolist())
        matrix = matrix[:, varying]
        matrix -= design.centre
        matrix /= design.scale
        return design, matrix

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(factor.feature for factor in self.factors))

    def only(self, positions: list[int]) -> "Design":
        return Design([self.factors[at] for at in positions], self.centre[positions], self.scale[positions])

    def with_plain_dummies(self) -> "Design":
        """Leaves dummies unscaled, so that a rare category is not made to look like a huge distance."""
        numeric = np.array([factor.kind == "number" for factor in self.factors], dtype=bool)
        return Design(self.factors, self.centre, np.where(numeric, self.scale, 1.0))

    def matrix(self, cases: Cases) -> Floats:
        return (matrix_of(self.factors, cases) - self.centre) / self.scale

    @property
    def unscaling(self) -> Floats:
        """Turns a constant and weights on the standardised matrix into those on the drivers themselves."""
        change = np.diag([1.0, *(1 / self.scale)])
        change[0, 1:] = -self.centre / self.scale
        return change

    def equation(self, weights: Floats) -> Equation:
        value, *plain = (self.unscaling @ weights).tolist()
        pairs = zip(plain, self.factors, strict=True)
        return Equation.of(value, [Term(weight=weight, factors=[factor]) for weight, factor in pairs])


def independent(gram: Floats, most: int) -> list[int]:
    """Up to `most` columns, first come first kept, none of which is a combination of earlier ones."""
    root, kept = np.zeros_like(gram), list[int]()
    for column in range(len(gram)):
        rest = gram[column:, column] - root[column:, :column] @ root[column, :column]
        if rest[0] > COLLINEAR * gram[column, column] and len(kept) < most:
            root[column:, column] = rest / np.sqrt(rest[0])
            kept.append(column)
    return kept
