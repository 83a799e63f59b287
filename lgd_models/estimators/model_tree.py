"""The M5 model tree (Quinlan 1992; Alons 2013, 4.2.3): a linear equation in each leaf."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lgd_models.estimators.base import Estimator, NotNegative, Whole, constant, held_out_error
from lgd_models.estimators.design import Design
from lgd_models.estimators.equation import Equation
from lgd_models.estimators.growing import Criterion, Grower
from lgd_models.estimators.grown import MAX_DEPTH, Axis, Grown
from lgd_models.estimators.pruning import smoothed, standardised
from lgd_models.estimators.sample import Sample
from lgd_models.estimators.stepwise import eliminate
from lgd_models.estimators.tree import Leaf, Tree
from lgd_models.values import Floats, Ints, Mask

TUNING_CASES = 20_000
MAX_LEAVES = 250
TERM_CASES = 3
"""A node's equation may have one term for so many cases."""


@dataclass(kw_only=True, repr=False, eq=False)
class ModelTree(Estimator):
    """Grows a tree, fits each node on the drivers tested above and below it, prunes by the error times
    (n + 2v) / (n - v) for v parameters, and smooths.

    Cuts by variance leave parts that lines fit better than those of M5's own `criterion="sdr"`. M5's least
    leaf of 4 fits noise in large samples, so `min_leaf` is cross-validated unless given.
    """

    min_leaf: Whole | None = None
    max_depth: Whole = MAX_DEPTH
    smoothing: NotNegative = 15.0
    criterion: Criterion = "variance"

    def _learn(self, sample: Sample) -> Tree:
        if self.min_leaf:
            return self._tree(sample, self.min_leaf)
        tuning = sample.at_most(TUNING_CASES)
        shares = sorted({max(share, 4 / sample.size) for share in (1 / MAX_LEAVES, 0.03, 0.12, 1)})
        trials = list(tuning.trials(5 if tuning.size < 2_000 else 2))
        errors = np.array(
            [
                [
                    held_out_error(self._tree(train, max(round(share * train.size), 4)), train, test)
                    for train, test in trials
                ]
                for share in shares
            ]
        )
        # M5's own size stands until a simpler tree is better by more than the folds' noise.
        excess = errors - errors[0]
        margin = excess.mean(axis=1) + excess.std(axis=1, ddof=int(len(trials) > 1)) / np.sqrt(len(trials))
        best = int(np.where(margin < 0, excess.mean(axis=1), 0).argmin())
        return self._tree(sample, max(round(shares[best] * sample.size), 4))

    def _tree(self, sample: Sample, min_leaf: int) -> Tree:
        if sample.is_flat:
            return constant(sample)
        rows, (design, matrix) = np.arange(sample.size), Design.of(sample, every_level=True)
        depth = min(self.max_depth, MAX_DEPTH)
        grown = Grower(
            Axis.all_of(sample), standardised(sample.target), self.criterion, min_leaf, max_depth=depth
        ).grow(rows)
        members, allowed = grown.rows_by_node(rows), _tested(grown)
        position = {axis.name: index for index, axis in enumerate(grown.axes)}
        axis_of = np.array([position[factor.feature] for factor in design.factors], dtype=np.intp)
        weights, errors = np.zeros((grown.size, 1 + len(axis_of))), np.zeros(grown.size)
        for node, held in members.items():
            columns = np.flatnonzero(allowed[node, axis_of])
            weights[node], errors[node] = _fitted(matrix, sample.target, held, columns)
        cases = np.array([len(members[node]) for node in range(grown.size)], dtype=np.float64)
        kept = _pruned(grown, cases, errors, 1 + np.count_nonzero(weights[:, 1:], axis=1))
        weights = smoothed(grown, cases, weights, self.smoothing)

        def leaf(node: int) -> Leaf:
            used = np.flatnonzero(weights[node, 1:])
            equation: Equation = design.only(used.tolist()).equation(weights[node, [0, *(used + 1)]])
            return Leaf(**dict(equation), cases=len(members[node]))

        return grown.tree(sample, kept, leaf)


def _tested(grown: Grown) -> Mask:
    """For each node, the drivers that its equation may use. The root may use all, a grown leaf none."""
    above, below = np.zeros((2, grown.size, len(grown.axes)), dtype=bool)
    for nodes in reversed(grown.splits):
        below[nodes] = below[grown.child[nodes]] | below[grown.child[nodes] + 1]
        below[nodes, grown.cuts.axis[nodes]] = True
    for nodes in grown.splits:
        above[nodes, grown.cuts.axis[nodes]] = True
        above[grown.child[nodes]] = above[grown.child[nodes] + 1] = above[nodes]
    allowed = (above | below) & (grown.cuts.axis >= 0)[:, None]
    allowed[0] = True
    return np.asarray(allowed)


def _fitted(matrix: Floats, target: Floats, rows: Ints, columns: Ints) -> tuple[Floats, float]:
    """A node's weights, constant first, and its sum of squared errors."""
    part, values, cases = matrix[np.ix_(rows, columns)], target[rows], len(rows)

    def cost(error: float, terms: int) -> float:
        if terms * TERM_CASES > cases:
            return np.inf
        return error * float(_optimism(cases, terms + 1))

    kept, found = eliminate(part, values, cost)
    weights = np.zeros(1 + matrix.shape[1])
    weights[[0, *(columns[kept] + 1)]] = found
    return weights, float(np.square(values - found[0] - part[:, kept] @ found[1:]).sum())


def _optimism(cases: Any, parameters: Any) -> Any:
    """The factor by which an error on training cases understates that on new ones."""
    return np.where(cases > parameters, (cases + 2 * parameters) / np.maximum(cases - parameters, 1), 10.0)


def _pruned(grown: Grown, cases: Floats, errors: Floats, parameters: Ints) -> Mask:
    """Whether each split stays: where its subtree's expected error is below that of its own equation."""
    kept, errors, parameters = np.zeros(grown.size, dtype=bool), errors.copy(), parameters.copy()
    negligible = 1e-5 * np.sqrt(errors[0] / cases[0]) + 1e-12
    for nodes in reversed(grown.splits):
        first = grown.child[nodes]
        error, count = errors[first] + errors[first + 1], parameters[first] + parameters[first + 1] + 1
        own = np.sqrt(errors[nodes] / cases[nodes]) * _optimism(cases[nodes], parameters[nodes])
        stays = np.sqrt(error / cases[nodes]) * _optimism(cases[nodes], count) < own - negligible
        kept[nodes[stays]], errors[nodes[stays]], parameters[nodes[stays]] = True, error[stays], count[stays]
    return kept
