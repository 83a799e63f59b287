"""Chooses a grown tree's size and smoothing by cross-validation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lgd_models.estimators.grown import Grown
from lgd_models.estimators.monotone import made_monotone
from lgd_models.estimators.sample import Sample
from lgd_models.estimators.tree import Leaf, Tree
from lgd_models.values import Floats, Ints, Mask

Grow = Callable[[Ints], Grown]

PRICES = np.array([2.0, *np.geomspace(0.3, 1e-6, 45), 0.0])
"""What a split must gain to stay, as a share of the target's sum of squares, from the dearest down."""

NEGLIGIBLE = 0.002
"""A share of the mean squared error that is worth giving up for a smaller tree."""


@dataclass(frozen=True)
class Choice:
    grow: Grow
    price: float
    smoothing: float
    error: float


def standardised(target: Floats) -> Floats:
    return np.asarray((target - target.mean()) / target.std())


def kept_splits(grown: Grown, sums: Floats, prices: Floats, luck: Floats) -> Mask:
    """Cost-complexity pruning: for each node and price, whether the node is split in the pruned tree."""
    cases, total, squares = sums
    errors = np.maximum(squares - total**2 / np.maximum(cases, 1), 0)
    worth = np.zeros((grown.size, len(prices)))
    for nodes in reversed(grown.splits):
        first = grown.child[nodes]
        left = errors[first] + errors[first + 1]
        gain = errors[nodes] - left * (1 + luck[nodes] / cases[nodes])
        net = gain[:, None] - (prices + 1e-12) * cases[0] + worth[first] + worth[first + 1]
        worth[nodes] = np.maximum(net, 0)
    kept = worth > 0
    for nodes in grown.splits:
        for side in (0, 1):
            kept[grown.child[nodes] + side] &= kept[nodes]
    return kept


def smoothed(grown: Grown, cases: Floats, own: Floats, constant: float) -> Floats:
    """What each node predicts as a leaf, given `own`, its unsmoothed value or coefficients (a row each).

    M5 passes a leaf's p up to the root, at each step as (n * p + k * q) / (n + k), where n counts the
    cases of the node below and q is the value of the node above. That is linear, so it folds into the leaf.
    """
    weight, inherited = np.ones((grown.size, 1)), np.zeros_like(own)
    for nodes in grown.splits:
        for side in (0, 1):
            below = grown.child[nodes] + side
            share = (cases[below] / (cases[below] + constant))[:, None]
            weight[below] = weight[nodes] * share
            inherited[below] = inherited[nodes] + weight[nodes] * (1 - share) * own[nodes]
    return weight * own + inherited


def _held_out_errors(grown: Grown, train: Floats, test: Floats, smoothings: Sequence[float]) -> Floats:
    """The sum of squared errors for each smoothing constant (rows) and price (columns)."""
    kept, inner = kept_splits(grown, train, PRICES, grown.cuts.luck), np.flatnonzero(grown.cuts.axis >= 0)
    errors = []
    for constant in smoothings:
        value = smoothed(grown, train[0], (train[1] / train[0])[:, None], constant)[:, 0]
        as_leaf = test[2] - 2 * value * test[1] + value**2 * test[0]
        change = as_leaf[grown.child[inner]] + as_leaf[grown.child[inner] + 1] - as_leaf[inner]
        errors.append(as_leaf[0] + change @ kept[inner])
    return np.maximum(errors, 0)


def cross_validated(sample: Sample, grow: Grow, smoothings: Sequence[float]) -> Choice:
    """The price and smoothing with which trees from `grow` predict best."""
    target = standardised(sample.target)
    errors = np.zeros((len(smoothings), len(PRICES)))
    folds = list(sample.folds(10 if sample.size <= 2_000 else 5 if sample.size <= 20_000 else 3))
    # One fold of a very large sample tests on more cases than all folds of most.
    for train, test in folds[: 1 if sample.size > 50_000 else None]:
        grown = grow(train)
        errors += _held_out_errors(grown, grown.sums(train, target), grown.sums(test, target), smoothings)
    lowest = errors.min(axis=0)
    good = lowest <= lowest.min() * (1 + NEGLIGIBLE / 2) + 1e-9
    first = int(np.argmax(good))
    # Of the prices that give the same trees in every fold, the middle one is the safest for the whole sample.
    same = np.flatnonzero(np.isclose(lowest, lowest[first], rtol=1e-9, atol=1e-9))
    price = first if first == 0 else int(same[len(same) // 2])
    return Choice(grow, float(PRICES[price]), smoothings[int(errors[:, price].argmin())], float(lowest.min()))


def pruned_tree(sample: Sample, choice: Choice, max_leaves: int | None) -> Tree:
    return pruned_trees(sample, choice, [max_leaves])[0]


def pruned_trees(
    sample: Sample, choice: Choice, sizes: Sequence[int | None], rows: Ints | None = None
) -> list[Tree]:
    """The tree of `rows`, or of all cases, merged down to at most each of `sizes` leaves."""
    rows, target = np.arange(sample.size) if rows is None else rows, standardised(sample.target)
    grown = choice.grow(rows)
    sums = grown.sums(rows, target)
    kept = kept_splits(grown, sums, np.array([choice.price]), grown.cuts.luck)[:, 0]
    values = smoothed(grown, sums[0], (sums[1] / sums[0])[:, None], choice.smoothing)[:, 0]
    predicted = np.zeros(sample.size)
    predicted[rows] = values[grown.leaf_of(rows, kept)]
    allowance = NEGLIGIBLE * np.square(target - predicted)[rows].sum()
    # With no smoothing, the leaves are then the means of their cases to the last digit.
    lgds = sample.target.mean() + sample.target.std() * predicted if choice.smoothing else sample.target
    cases, total, _ = grown.sums(rows, lgds)

    def leaf(node: int) -> Leaf:
        return Leaf(value=total[node] / cases[node], cases=int(cases[node]))

    trees = (grown.tree(sample, _merged(grown, rows, predicted, allowance, size), leaf) for size in sizes)
    return [made_monotone(tree, sample) for tree in trees]


def _merged(grown: Grown, rows: Ints, predicted: Floats, allowance: float, max_leaves: int | None) -> Mask:
    """The fewest splits that keep the predictions to within a sum of squares of `allowance`.

    Smoothing leaves many neighbours nearly equal, and a reader would have to go through them all.
    """
    sums = grown.sums(rows, predicted)
    kept = kept_splits(grown, sums, np.geomspace(1, 1e-10, 400), np.zeros(grown.size))
    spread, inner = sums[2] - sums[1] ** 2 / sums[0], np.flatnonzero(grown.cuts.axis >= 0)
    gains = spread[inner] - spread[grown.child[inner]] - spread[grown.child[inner] + 1]
    explained = gains @ kept[inner]
    enough = int(np.argmax(explained >= explained[-1] - allowance - 1e-9))
    return kept[:, min(enough, np.flatnonzero(kept.sum(axis=0) < (max_leaves or np.inf))[-1])]
