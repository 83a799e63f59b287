"""Grows a tree one level at a time, trying every cut of every driver in all nodes at once."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lgd_models.estimators.grown import MAX_DEPTH, Axis, Cuts, Grown
from lgd_models.values import Floats, Ints, Mask

Criterion = Literal["sdr", "variance"]

MAX_HISTOGRAM = 256
PURE = 0.01
"""A node whose standard deviation is under this share of the root's is not split."""


class _Level(NamedTuple):
    """The rows still being split, each with its node and its distance from that node's mean."""

    rows: Ints
    node: Ints
    residual: Floats
    cases: Floats
    squares: Floats


class _Cells(NamedTuple):
    """Groups of rows with one value, in the order in which they may be cut, node after node."""

    node: Ints
    code: Ints
    sums: list[Floats]


@dataclass
class Grower:
    axes: list[Axis]
    target: Floats
    criterion: Criterion
    min_leaf: int
    max_depth: int = MAX_DEPTH

    def grow(self, rows: Ints) -> Grown:
        node, levels = np.zeros(len(rows), dtype=np.intp), list[Cuts]()
        floor = PURE**2 * self.target[rows].var()
        while len(rows):
            cases = np.bincount(node).astype(np.float64)
            residual = self.target[rows] - (np.bincount(node, self.target[rows]) / cases)[node]
            squares = np.bincount(node, residual**2).astype(np.float64)
            cuts = Cuts.none(len(cases), self.axes)
            open_ = (cases >= 2 * self.min_leaf) & (squares > floor * cases) & (len(levels) < self.max_depth)
            if (kept := open_[node]).any():
                self._search(_Level(rows[kept], node[kept], residual[kept], cases, squares), cuts)
            levels.append(cuts)
            split = cuts.axis >= 0
            rows, node = rows[split[node]], node[split[node]]
            node = 2 * (np.cumsum(split) - 1)[node] + ~cuts.goes_first(self.axes, rows, node)
        return Grown.of_levels(self.axes, levels)

    def _search(self, level: _Level, cuts: Cuts) -> None:
        """Writes each node's best cut into `cuts`."""
        best = np.full(len(level.cases), -np.inf)
        for index, axis in enumerate(self.axes):
            cells, empty = _cells(axis, level)
            if len(cells.node):
                self._try(index, cells, empty, level, cuts, best)

    def _try(
        self, index: int, cells: _Cells, empty: list[Floats], level: _Level, cuts: Cuts, best: Floats
    ) -> None:
        axis = self.axes[index]
        starts = np.flatnonzero(np.diff(cells.node, prepend=-1))
        nodes, lengths = cells.node[starts], np.diff(starts, append=len(cells.node))
        ends = starts + lengths - 1
        before = [_running(values, starts, lengths) for values in cells.sums]
        boundary = np.append(cells.code[1:] != cells.code[:-1], True)
        boundary[ends] = True
        # A cut after the last value only parts the empty from the rest, and has no direction.
        directions = np.full(len(boundary), axis.direction)
        directions[ends] = 0
        gain = self._gain(before, cells.node, level, directions)
        with_empty = np.zeros(len(gain), dtype=bool)
        if empty[0].any():
            other = self._gain(
                [a + b[cells.node] for a, b in zip(before, empty, strict=True)], cells.node, level, directions
            )
            with_empty, gain = other > gain, np.maximum(gain, other)
        gain[~boundary] = -np.inf
        top = np.maximum.reduceat(gain, starts)
        ties = np.flatnonzero(gain == np.repeat(top, lengths))
        at = ties[np.searchsorted(ties, starts)]
        luck = _luck(axis, np.add.reduceat(boundary, starts, dtype=np.intp))
        score = top - luck * level.squares[nodes] / level.cases[nodes]
        wins = score > best[nodes] + 1e-12 * level.squares[nodes]
        won, cut = nodes[wins], at[wins]
        best[won], cuts.axis[won], cuts.luck[won] = score[wins], index, luck[wins]
        # Where a node has no case of a category, or no empty value, such a case follows the majority.
        larger = 2 * (before[0][cut] + with_empty[cut] * empty[0][won]) >= level.cases[won]
        cuts.empty_first[won] = np.where(empty[0][won] > 0, with_empty[cut], larger)
        if axis.unordered:
            cuts.members[won] = larger[:, None]
            inside = np.repeat(wins, lengths)
            first = np.arange(len(gain)) <= np.repeat(at, lengths)
            cuts.members[cells.node[inside], cells.code[inside]] = first[inside]
        else:
            following = axis.values[cells.code[np.minimum(cut + 1, ends[wins])]]
            cuts.below[won] = axis.values[cells.code[cut]]
            cuts.above[won] = np.where(cut == ends[wins], np.inf, following)

    def _gain(self, first: list[Floats], node: Ints, level: _Level, directions: Ints) -> Floats:
        """What each cut gains, in units of squared error. One against its direction is barred."""
        cases, total, squares = first
        others = level.cases[node] - cases
        if self.criterion == "variance":
            gain = total**2 * (1 / cases + 1 / np.maximum(others, 1))
        else:
            # SDR = sd(T) - sum(|Ti| / |T| * sd(Ti)), here times |T|, and then times 2 sd(T).
            spread = np.sqrt(level.squares / level.cases)[node]
            one = np.sqrt(np.maximum(cases * squares - total**2, 0))
            two = np.sqrt(np.maximum(others * (level.squares[node] - squares) - total**2, 0))
            gain = 2 * spread * (spread * (cases + others) - one - two)
        return np.where(
            (np.minimum(cases, others) >= self.min_leaf) & (total * directions <= 0), gain, -np.inf
        )


def _luck(axis: Axis, values: Ints) -> Floats:
    """Roughly what the best cut among so many values gains on pure noise, in variances.

    Without it a driver with fifty categories beats a better one with two, merely by having more cuts.
    """
    cuts = np.maximum(values - 1, 1)
    return np.asarray(0.36 + 0.64 * cuts if axis.unordered else 1 + 0.6 * np.log(cuts))


def _running(values: Floats, starts: Ints, lengths: Ints) -> Floats:
    total = np.cumsum(values)
    return total - np.repeat(total[starts] - values[starts], lengths)


def _sums(keys: Ints, residual: Floats, size: int) -> list[Floats]:
    return [np.bincount(keys, weights, size).astype(np.float64) for weights in (None, residual, residual**2)]


def _cells(axis: Axis, level: _Level) -> tuple[_Cells, list[Floats]]:
    """A driver's cells, and each node's count, sum and sum of squares over its empty values."""
    codes, node, residual = axis.codes[level.rows], level.node, level.residual
    nodes, width = len(level.cases), len(axis.values)
    empty: Mask = codes < 0
    apart = _sums(node[empty], residual[empty], nodes)
    if apart[0].any():
        codes, node, residual = codes[~empty], node[~empty], residual[~empty]
    keys = node * width + codes
    if width > MAX_HISTOGRAM:
        order = np.argsort(keys)
        ranked = residual[order]
        return _Cells(node[order], codes[order], [np.ones(len(order)), ranked, ranked**2]), apart
    sums = _sums(keys, residual, nodes * width)
    filled = np.flatnonzero(sums[0])
    if axis.unordered:
        # The best division of categories is a cut in the order of their means (Breiman et al. 1984).
        filled = filled[np.lexsort((sums[1][filled] / sums[0][filled], filled // width))]
    return _Cells(filled // width, filled % width, [values[filled] for values in sums]), apart
