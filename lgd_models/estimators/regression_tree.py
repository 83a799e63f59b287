"""Trees with a constant in each leaf: that of Alons (2013, 4.2.2), and scikit-learn's CART."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor

from lgd_models.estimators.base import (
    AUDITION_FOLDS,
    FEW_CASES,
    Audition,
    Constrained,
    NotNegative,
    Whole,
    constant,
)
from lgd_models.estimators.design import check_size
from lgd_models.estimators.growing import Criterion, Grower
from lgd_models.estimators.grown import MAX_DEPTH, Axis, Cuts, Grown
from lgd_models.estimators.model import Model
from lgd_models.estimators.pruning import Choice, cross_validated, pruned_tree, pruned_trees, standardised
from lgd_models.estimators.sample import Sample
from lgd_models.estimators.tree import Tree
from lgd_models.values import Floats, Ints

SMOOTHINGS = (15.0, 0.0, 4.0, 50.0, 150.0, 500.0)
SMALL_LEAF_HANDICAP = 1.004
"""Small leaves are harder to believe. They are allowed where large ones err this many times as much."""

VARIANCE_HANDICAP = 1.005
"""The same for cuts by variance against cuts by SDR."""


def _best_leaf(sample: Sample, given: int | None, choose: Callable[[int], Choice]) -> tuple[int, Choice]:
    """Tries a large least leaf, for noisy data, and a small one, for sharp effects."""
    small = max(min(4, sample.size // 25), sample.size // 2_000, 1)
    large = given or max(small, round(np.sqrt(sample.size) * 0.8))
    sizes = [large] if given or sample.hurried or small == large else [large, small]
    choices = [(size, choose(size)) for size in sizes]
    return choices[0 if choices[0][1].error <= SMALL_LEAF_HANDICAP * choices[-1][1].error else -1]


@dataclass(kw_only=True, repr=False, eq=False)
class PrunedTree(Constrained):
    """A family supplies `_choice`: how to grow the tree, and how far to prune and smooth it."""

    min_leaf: Whole | None = None
    max_depth: Whole = MAX_DEPTH
    max_leaves: Whole | None = None

    def _choice(self, sample: Sample) -> Choice:
        raise NotImplementedError

    def _learn(self, sample: Sample) -> Tree:
        return pruned_tree(sample, self._choice(sample), self.max_leaves)

    def audition(self, sample: Sample) -> Audition:
        """Tuned roughly in each fold, a tree looks worse than it is. With many cases, tuning once is fair."""
        if sample.size < FEW_CASES:
            return super().audition(sample)
        choice, held_out = self._choice(sample), []
        for train, test in sample.folds(AUDITION_FOLDS):
            (tree,) = pruned_trees(sample, choice, [self.max_leaves], train)
            held_out.append(tree.evaluate(sample.cases.take(test)))
        return Audition(np.concatenate(held_out), lambda: pruned_tree(sample, choice, self.max_leaves))

    def of_sizes(
        self, sizes: Sequence[int | None], frame: pd.DataFrame, lgds: Floats, obligors: Ints
    ) -> list[Model]:
        """What `fit` would give with each of `sizes` as `max_leaves`, for the price of one."""
        sample = self._narrowed(self._sample(frame, lgds, obligors))
        if sample.is_flat:
            return [self._model(constant(sample), sample)] * len(sizes)
        return [self._model(tree, sample) for tree in pruned_trees(sample, self._choice(sample), sizes)]


@dataclass(kw_only=True, repr=False, eq=False)
class RegressionTree(PrunedTree):
    """Splits by standard deviation reduction, prunes and smooths. What is None is cross-validated.

    SDR likes to cut off a few equal LGDs at the end of a range, and splits on spread where the means
    agree. So with `criterion="auto"`, cuts by variance take over where they clearly predict better.
    """

    smoothing: NotNegative | None = None
    criterion: Literal["auto", "sdr", "variance"] = "auto"

    def _choice(self, sample: Sample) -> Choice:
        axes, target = Axis.all_of(sample), standardised(sample.target)
        smoothings = SMOOTHINGS if self.smoothing is None else [self.smoothing]

        def choose(criterion: Criterion, min_leaf: int) -> Choice:
            grower = Grower(axes, target, criterion, min_leaf, max_depth=min(self.max_depth, MAX_DEPTH))
            return cross_validated(sample, grower.grow, smoothings)

        first: Criterion = "variance" if self.criterion == "variance" else "sdr"
        min_leaf, choice = _best_leaf(sample, self.min_leaf, partial(choose, first))
        if self.criterion == "auto" and not sample.hurried:
            other = choose("variance", min_leaf)
            if other.error * VARIANCE_HANDICAP + 1e-6 < choice.error:
                sample.notes.append(
                    "Cuts by variance predicted better than cuts by SDR, and the tree uses them."
                )
                choice = other
        return choice


@dataclass(kw_only=True, repr=False, eq=False)
class Cart(PrunedTree):
    """scikit-learn's tree on one-hot categories, with leaf size and pruning chosen by cross-validation."""

    def _choice(self, sample: Sample) -> Choice:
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

        _, choice = _best_leaf(
            sample, self.min_leaf, lambda size: cross_validated(sample, partial(grow, size), [0])
        )
        return choice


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
