"""Multivariate adaptive regression splines (Friedman 1991), alone and in the leaves of a tree."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from lgd_models.estimators.base import Estimator, NotNegative, Whole, held_out_error
from lgd_models.estimators.columns import Cases, roundest
from lgd_models.estimators.design import factors_of, matrix_of
from lgd_models.estimators.equation import Equation, Factor, Term
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.growing import Grower
from lgd_models.estimators.grown import Axis
from lgd_models.estimators.linear import Linear, LinearKeys
from lgd_models.estimators.pruning import standardised
from lgd_models.estimators.sample import Sample
from lgd_models.estimators.stepwise import eliminate
from lgd_models.estimators.tree import Leaf, Tree
from lgd_models.values import Floats

SEARCH_CASES = 10_000
"""Knots are searched for in a sample of this size. Terms are then pruned and weighted on all cases."""

KNOTS = 19
MAX_CANDIDATES = 1_000


@dataclass(kw_only=True, repr=False, eq=False)
class Spline(Estimator):
    """Adds pairs of hinges, and products of up to `degree` of them, then prunes by GCV.

    GCV = SSE / (1 - C / n)^2, where C counts 1 for each weight and `penalty` for each pair of terms.
    By default products of two are allowed only if they predict held-out cases better.
    """

    degree: Annotated[int, Field(ge=1, le=3)] | None = None
    max_terms: Annotated[int, Field(ge=2, le=200)] = 30
    penalty: NotNegative = 6.0

    def _learn(self, sample: Sample) -> Formula:
        def fitted(part: Sample, degree: int) -> Linear:
            return Linear(LinearKeys(equation=self._equation(part, degree, SEARCH_CASES), cases=part.size))

        if self.degree:
            return fitted(sample, self.degree)
        trials = list(sample.at_most(SEARCH_CASES).trials(5))
        errors = {
            degree: sum(held_out_error(fitted(train, degree), train, test) for train, test in trials)
            for degree in (1, 2)
        }
        return fitted(sample, 2 if errors[2] < 0.995 * errors[1] else 1)

    def _equation(self, sample: Sample, degree: int, search_cases: int) -> Equation:
        searched = sample.at_most(search_cases)
        terms = [] if searched.is_flat else _Search(searched, degree).terms(self.max_terms)

        def gcv(error: float, count: int) -> float:
            spent = (1 + count * (1 + self.penalty / 2)) / sample.size
            return error / (1 - spent) ** 2 if spent < 1 else np.inf

        kept, weights = eliminate(_bases(terms, sample.cases), sample.target, gcv)
        chosen = [
            Term(weight=weight, factors=terms[at]) for at, weight in zip(kept, weights[1:], strict=True)
        ]
        return Equation.of(weights[0], chosen)


def _bases(terms: list[list[Factor]], cases: Cases) -> Floats:
    matrix = np.empty((cases.size, len(terms)), order="F")
    for at, factors in enumerate(terms):
        matrix[:, at] = matrix_of(factors, cases).prod(axis=1)
    return matrix


def _candidates(sample: Sample, support: int) -> list[tuple[Factor, Factor]]:
    """Mirrored hinges at quantiles of each number. An indicator or a straight line is paired with itself."""
    pairs = []
    for factor in factors_of(sample, every_level=True):
        values = np.sort(factor.evaluate(sample.cases))
        if values[0] == values[-1]:
            continue
        pairs.append((factor, factor))
        if factor.kind == "number" and len(values) > 2 * support:
            ranks = np.linspace(0, len(values) - 1, KNOTS + 2).clip(support, len(values) - 1 - support)
            for rank in np.unique(ranks[1:-1].astype(int)):
                # A round knot nearby serves as well, and is easier to read.
                near = len(values) // 200
                knot = roundest(values[rank - near], values[rank + near])
                if values[0] < knot < values[-1]:
                    pairs.append(
                        (
                            Factor(feature=factor.feature, above=knot),
                            Factor(feature=factor.feature, below=knot),
                        )
                    )
    pairs = list({str(pair[0]): pair for pair in pairs}.values())
    if len(pairs) > MAX_CANDIDATES:
        target = standardised(sample.target)
        pairs.sort(key=lambda pair: -abs(np.corrcoef(pair[0].evaluate(sample.cases), target)[0, 1]))
    return pairs[:MAX_CANDIDATES]


class _Search:
    """The forward pass. It keeps, for every parent and candidate, the part that the terms so far explain."""

    def __init__(self, sample: Sample, degree: int) -> None:
        self.support = min(max(sample.size // 10, 2), max(15, sample.size // 100))
        self.pairs, self.degree = _candidates(sample, self.support), degree
        # Columns: every pair's first, then every pair's second.
        self.columns = matrix_of([pair[side] for side in (0, 1) for pair in self.pairs], sample.cases)
        self.columns /= np.maximum(np.abs(self.columns).max(axis=0), 1e-300)
        self.squares, self.nonzero = self.columns**2, (self.columns != 0).astype(np.float32)
        self.single = np.array([first is second for first, second in self.pairs], dtype=bool)
        self.residual = standardised(sample.target)
        self.orthogonal = np.full((1, sample.size), sample.size**-0.5)
        self.parents: list[list[Factor]] = []
        self.parent_values = np.empty((0, sample.size))
        self.norm, self.unexplained, self.cross = np.empty((3, 0, 2 * len(self.pairs)))
        self.overlap = np.empty((0, len(self.pairs)))
        self._add_parent([], np.ones(sample.size))

    def terms(self, most: int) -> list[list[Factor]]:
        terms: list[list[Factor]] = []
        cases = len(self.residual)
        while self.pairs and len(terms) < most and self.residual @ self.residual > 1e-10 * cases:
            gains = self._gains()
            parent, pair = np.unravel_index(gains.argmax(), gains.shape)
            before = len(terms)
            if gains[parent, pair] > 2 * self.residual @ self.residual / cases:
                for side in (0,) if self.single[pair] else (0, 1):
                    column = pair + side * len(self.pairs)
                    factors = [*self.parents[parent], self.pairs[pair][side]]
                    if self._add(factors, self.parent_values[parent] * self.columns[:, column]):
                        terms.append(factors)
            if len(terms) == before:
                break
        return terms

    def _gains(self) -> Floats:
        """The fall in squared error from adding each pair under each parent."""
        (norm, other_norm), (first, second), (cross, other_cross) = (
            np.hsplit(part, 2) for part in (self.norm, self.unexplained, self.cross)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            new = first > 1e-8 * norm
            share = np.where(new, self.overlap / first, 0)
            rest = second - share * self.overlap
            gain = np.where(new, cross**2 / first, 0)
            gain += np.where(
                (rest > 1e-8 * other_norm) & ~self.single, (other_cross - share * cross) ** 2 / rest, 0
            )
        # A product has many more chances to fit noise, so it must do clearly better than a plain term.
        gain[1:] -= 6 * self.residual @ self.residual / len(self.residual)
        return np.where(np.isfinite(norm + other_norm), gain, 0)

    def _add(self, factors: list[Factor], values: Floats) -> bool:
        direction = values
        for _ in range(2):
            direction = direction - (self.orthogonal @ direction) @ self.orthogonal
        if direction @ direction <= 1e-9 * values @ values:
            return False
        direction = direction / np.linalg.norm(direction)
        along, explained = (self.parent_values * direction) @ self.columns, direction @ self.residual
        self.unexplained = self.unexplained - along**2
        self.overlap = self.overlap - np.multiply(*np.hsplit(along, 2))
        self.cross = self.cross - explained * along
        self.residual = self.residual - explained * direction
        self.orthogonal = np.vstack([self.orthogonal, direction])
        if len(factors) < self.degree:
            self._add_parent(factors, values)
        return True

    def _add_parent(self, factors: list[Factor], values: Floats) -> None:
        along, norm = (self.orthogonal * values) @ self.columns, values**2 @ self.squares
        used = {factor.feature for factor in factors}
        barred = np.tile([pair[0].feature in used for pair in self.pairs], 2).astype(bool)
        barred |= (values != 0).astype(np.float32) @ self.nonzero < (self.support if factors else 1)
        self.parents.append(factors)
        self.parent_values = np.vstack([self.parent_values, values])
        self.norm = np.vstack([self.norm, np.where(barred, np.inf, norm)])
        self.unexplained = np.vstack([self.unexplained, norm - np.square(along).sum(axis=0)])
        self.overlap = np.vstack([self.overlap, -np.multiply(*np.hsplit(along, 2)).sum(axis=0)])
        self.cross = np.vstack([self.cross, (self.residual * values) @ self.columns])


@dataclass(kw_only=True, repr=False, eq=False)
class SplineTree(Spline):
    """A shallow CART with a spline in each leaf (Loterman 2013, ch. 4). Its depth is cross-validated."""

    max_terms: Annotated[int, Field(ge=2, le=200)] = 20
    max_depth: Annotated[Whole, Field(le=6)] = 2

    def _learn(self, sample: Sample) -> Formula:
        trials = list(sample.at_most(SEARCH_CASES).trials(3))
        errors = [
            sum(held_out_error(self._tree(train, depth), train, test) for train, test in trials)
            for depth in range(self.max_depth + 1)
        ]
        return self._tree(sample, int(np.argmin(errors)))

    def _tree(self, sample: Sample, depth: int) -> Tree:
        rows, target = np.arange(sample.size), sample.target - sample.target.mean()
        grower = Grower(Axis.all_of(sample), target, "variance", max(20, sample.size // 20), max_depth=depth)
        grown = grower.grow(rows)
        members = grown.rows_by_node(rows)

        def leaf(node: int) -> Leaf:
            equation = self._equation(sample.take(members[node]), self.degree or 1, SEARCH_CASES // 2)
            return Leaf(**dict(equation), cases=len(members[node]))

        return grown.tree(sample, grown.cuts.axis >= 0, leaf)
