"""A tree as arrays, while it is grown and pruned, and its conversion to a tree file's nodes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lgd_models.estimators.columns import roundest
from lgd_models.estimators.sample import Sample
from lgd_models.estimators.tree import ANY_NUMBER, Leaf, Split, Tree
from lgd_models.values import Floats, Ints, Mask

MAX_DEPTH = 30


@dataclass(frozen=True)
class Axis:
    """A driver as each row's position in its sorted `values`, or -1. Categories have `levels`."""

    name: str
    codes: Ints
    values: Floats
    levels: list[str] | None = None
    unordered: bool = False
    direction: int = 0

    @classmethod
    def all_of(cls, sample: Sample) -> list["Axis"]:
        axes = []
        for name, kind in sample.inputs.kinds.items():
            column, direction = sample.cases[name], sample.directions.get(name, 0)
            if kind == "category":
                levels = sample.inputs.levels(name)
                ranks = np.arange(len(levels), dtype=np.float64)
                axes.append(cls(name, column.codes, ranks, levels, name not in sample.ordered, direction))
            else:
                values, codes = np.unique(column.numbers, return_inverse=True)
                axes.append(cls(name, np.where(column.empty, -1, codes), values, direction=direction))
        return axes


@dataclass(frozen=True)
class Cuts:
    """For each node: its axis (-1 in a leaf), and the values around its cut or the categories going first."""

    axis: Ints
    below: Floats
    above: Floats
    members: Mask
    empty_first: Mask
    luck: Floats

    @classmethod
    def none(cls, nodes: int, axes: list[Axis]) -> "Cuts":
        width = max((len(axis.values) for axis in axes if axis.unordered), default=0)
        members, empty_first = np.zeros((nodes, width), dtype=bool), np.zeros(nodes, dtype=bool)
        return cls(
            np.full(nodes, -1), np.zeros(nodes), np.zeros(nodes), members, empty_first, np.zeros(nodes)
        )

    def goes_first(self, axes: list[Axis], rows: Ints, node: Ints) -> Mask:
        first, chosen, middle = (
            np.empty(len(rows), dtype=bool),
            self.axis[node],
            (self.below + self.above) / 2,
        )
        for index in np.flatnonzero(np.bincount(chosen)):
            here, axis = np.flatnonzero(chosen == index), axes[index]
            codes, at = axis.codes[rows[here]], node[here]
            given = self.members[at, codes] if axis.unordered else axis.values[codes] <= middle[at]
            first[here] = np.where(codes < 0, self.empty_first[at], given)
        return first


@dataclass(frozen=True)
class Grown:
    """Nodes are numbered level by level. A node's children are `child` and `child + 1`."""

    axes: list[Axis]
    cuts: Cuts
    child: Ints
    splits: list[Ints]
    """The nodes that are split, for each level."""

    @classmethod
    def of_levels(cls, axes: list[Axis], levels: list[Cuts]) -> "Grown":
        cuts = Cuts(*(np.concatenate([getattr(cut, part.name) for cut in levels]) for part in fields(Cuts)))
        starts = np.cumsum([0, *(len(level.axis) for level in levels)])
        splits = [
            start + np.flatnonzero(level.axis >= 0) for start, level in zip(starts, levels, strict=False)
        ]
        return cls(axes, cuts, 2 * np.cumsum(cuts.axis >= 0) - 1, splits)

    @property
    def size(self) -> int:
        return len(self.child)

    def descend(self, rows: Ints) -> Iterator[tuple[Ints, Ints]]:
        """For each level, the rows that reach it and their nodes."""
        node: Ints = np.zeros(len(rows), dtype=np.intp)
        while len(rows):
            yield rows, node
            inner = self.cuts.axis[node] >= 0
            rows, node = rows[inner], node[inner]
            node = self.child[node] + ~self.cuts.goes_first(self.axes, rows, node)

    def sums(self, rows: Ints, target: Floats) -> Floats:
        """Each node's count, sum and sum of squares of the target, over those of `rows` that reach it."""
        sums = np.zeros((3, self.size))
        for reached, node in self.descend(rows):
            sums += [np.bincount(node, target[reached] ** power, self.size) for power in range(3)]
        return sums

    def leaf_of(self, rows: Ints, kept: Mask) -> Ints:
        """Where each row ends in the tree of the `kept` splits."""
        ends = np.zeros(len(self.axes[0].codes), dtype=np.intp)
        for reached, node in self.descend(rows):
            moves = kept[ends[reached]]
            ends[reached[moves]] = node[moves]
        return ends[rows]

    def rows_by_node(self, rows: Ints) -> dict[int, Ints]:
        found: dict[int, Ints] = {}
        for reached, node in self.descend(rows):
            order = np.argsort(node, kind="stable")
            nodes, starts = np.unique(node[order], return_index=True)
            found.update(zip(nodes.tolist(), np.split(reached[order], starts[1:]), strict=True))
        return found

    def tree(self, sample: Sample, kept: Mask, leaf: Callable[[int], Leaf]) -> Tree:
        """The tree of the `kept` splits."""

        def build(node: int) -> Leaf | Split:
            if not kept[node]:
                return leaf(node)
            return self._split(node, build(self.child[node]), build(self.child[node] + 1))

        trained = sample.inputs.trained
        return Tree(build(0), frozenset(name for name, driver in trained.items() if not driver.seen_empty))

    def _split(self, node: int, first: Leaf | Split, second: Leaf | Split) -> Split:
        axis, empty_first = self.axes[self.cuts.axis[node]], bool(self.cuts.empty_first[node])
        below, above = float(self.cuts.below[node]), float(self.cuts.above[node])
        keys: dict[str, Any] = {"feature": axis.name, "cases": (first.cases or 0) + (second.cases or 0)}
        if axis.levels is None:
            threshold = ANY_NUMBER if np.isinf(above) else roundest(below, above)
            return Split(
                threshold=threshold, le=first, gt=second, missing="le" if empty_first else "gt", **keys
            )
        inside = (
            self.cuts.members[node, : len(axis.levels)]
            if axis.unordered
            else axis.values <= (below + above) / 2
        )
        # The shorter list is the easier to read.
        if not inside.all() and 2 * inside.sum() > len(inside):
            inside, first, second, empty_first = ~inside, second, first, not empty_first
        keys |= {"values": [axis.levels[index] for index in np.flatnonzero(inside)], "in": first}
        return Split(out=second, missing="in" if empty_first else "out", **keys)
