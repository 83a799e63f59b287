"""Trees with a constant in each leaf: that of Alons (2013, 4.2.2), and scikit-learn's CART."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from lgd_models.estimators.base import Estimator, NotNegative, Whole
from lgd_models.estimators.design import check_size
from lgd_models.estimators.growing import Criterion, Grower
from lgd_models.estimators.grown import MAX_DEPTH, Axis, Cuts, Grown
from lgd_models.estimators.pruning import cross_validated, pruned_tree, standardised
from lgd_models.estimators.sample import Sample
from lgd_models.estimators.tree import Tree
from lgd_models.values import Floats, Ints

SMOOTHINGS = (15.0, 0.0, 4.0, 50.0, 150.0, 500.0)
SDR_HANDICAP = 1.01
"""Cuts by variance replace SDR's only where SDR's mean squared error is this many times theirs."""


def _leaf_sizes(sample: Sample, given: int | None) -> list[int]:
    """The least leaf sizes worth trying: a small one for sharp effects, and a large one for noisy data."""
    small = max(min(4, sample.size // 25), sample.size // 5_000, 1)
    large = max(small, round(np.sqrt(sample.size) * 0.8))
    return [given] if given else [large] if sample.hurried else sorted({small, large}, reverse=True)


@dataclass(kw_only=True, repr=False, eq=False)
class RegressionTree(Estimator):
    """Splits by standard deviation reduction, prunes and smooths. What is None is cross-validated.

    SDR likes to cut off a few equal LGDs at the end of a range, and splits on spread where the means
    agree. So with `criterion="auto"`, cuts by variance take over where they clearly predict better.
    """

    min_leaf: Whole | None = None
    max_depth: Whole = MAX_DEPTH
    max_leaves: Whole | None = None
    smoothing: NotNegative | None = None
    criterion: Literal["auto", "sdr", "variance"] = "auto"

    def _learn(self, sample: Sample) -> Tree:
        axes, target = Axis.all_of(sample), standardised(sample.target)
        smoothings = SMOOTHINGS if self.smoothing is None else [self.smoothing]
        criteria: list[Criterion] = ["sdr", "variance"] if self.criterion == "auto" else [self.criterion]
        choices = []
        for criterion in criteria[: 1 if sample.hurried else None]:
            for size in _leaf_sizes(sample, self.min_leaf):
                grower = Grower(axes, target, criterion, size, max_depth=min(self.max_depth, MAX_DEPTH))
                choice = cross_validated(sample, grower.grow, smoothings)
                choices.append(
                    (choice.error * (1 if criterion == "sdr" else SDR_HANDICAP), criterion, choice)
                )
        _, criterion, choice = min(choices, key=lambda entry: entry[0])
        if criterion != criteria[0]:
            sample.notes.append("Cuts by variance predicted better than cuts by SDR, and the tree uses them.")
        return pruned_tree(sample, choice, self.max_leaves)


@dataclass(kw_only=True, repr=False, eq=False)
class Cart(Estimator):
    """scikit-learn's tree on one-hot categories, with leaf size and pruning chosen by cross-validation."""

    min_leaf: Whole | None = None
    max_depth: Whole = MAX_DEPTH
    max_leaves: Whole | None = None

    def _learn(self, sample: Sample) -> Tree:
        axes, target = Axis.all_of(sample), standardised(sample.target)
        columns = [
            (index, level)
            for index, axis in enumerate(axes)
            for level in (range(len(axis.values)) if axis.unordered else [-1])
        ]
        check_size(sample.size, len(columns))
        # Ranks, because scikit-learn compares in float32, where close amounts would merge.
        matrix = np.empty((sample.size, len(columns)), dtype=np.float32)
        for position, (index, level) in enumerate(columns):
            codes = axes[index].codes
            matrix[:, position] = np.where(codes < 0, np.nan, codes if level < 0 else codes != level)

        def grow(min_leaf: int, rows: Ints) -> Grown:
            depth = min(self.max_depth, MAX_DEPTH)
            tree = DecisionTreeRegressor(min_samples_leaf=min_leaf, max_depth=depth, random_state=self.seed)
            return _as_grown(tree.fit(matrix[rows], target[rows]).tree_, axes, columns)

        sizes = _leaf_sizes(sample, self.min_leaf)
        choices = [cross_validated(sample, partial(grow, size), [0.0]) for size in sizes]
        return pruned_tree(sample, min(choices, key=lambda choice: choice.error), self.max_leaves)


def _as_grown(tree: Any, axes: list[Axis], columns: list[tuple[int, int]]) -> Grown:
    levels, nodes = [], np.array([0])
    while len(nodes):
        cuts, inner = Cuts.none(len(nodes), axes), tree.children_left[nodes] >= 0
        for position, node in zip(np.flatnonzero(inner), nodes[inner], strict=True):
            index, level = columns[tree.feature[node]]
            cuts.axis[position], cuts.empty_first[position] = index, tree.missing_go_to_left[node]
            if level >= 0:
                cuts.members[position] = np.isinf(tree.threshold[node])
                cuts.members[position, level] = True
            else:
                cuts.below[position], cuts.above[position] = _around(axes[index].values, tree.threshold[node])
        levels.append(cuts)
        nodes = np.column_stack([tree.children_left[nodes[inner]], tree.children_right[nodes[inner]]]).ravel()
    return Grown.of_levels(axes, levels)


def _around(values: Floats, rank: float) -> tuple[float, float]:
    """The values on each side of a cut between ranks. An infinite one parts the empty from the rest."""
    return (0.0, np.inf) if np.isinf(rank) else (values[int(rank)], values[int(rank) + 1])
