"""Nearest neighbours over numbers and categories together (Moura 2012)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from lgd_models.estimators.base import Estimator, Whole
from lgd_models.estimators.columns import Cases, Kind
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.opaque import BLOCK_CELLS
from lgd_models.estimators.sample import Sample
from lgd_models.values import Floats, Ints, Mask, rounded

Distance = Literal["hamming", "goodall", "iof", "of"]
Finder = Callable[[Ints, int], Ints]

SIZES = (1, 3, 5, 10, 20, 35, 50, 75, 100)
TREE_ROWS = 200
"""So many rows with the same categories repay a search tree of their own."""


def dissimilarities(counts: Floats, distance: Distance) -> Floats:
    """1 - similarity for each pair of a driver's categories, from their counts (Moura's eq. 8 to 12)."""
    total, same, seen = counts.sum(), np.eye(len(counts), dtype=bool), np.maximum(counts, 1)
    if distance == "hamming":
        return 1.0 - same
    if distance == "goodall":
        # A match counts for more the rarer it is: the sum runs over the categories no more frequent.
        chance = counts * (counts - 1) / max(total * (total - 1), 1)
        return np.where(same, (counts[None, :] <= counts[:, None]) @ chance, 1.0)
    weight = np.log(seen) if distance == "iof" else np.log(total / seen)
    return np.where(same, 0.0, 1 - 1 / (1 + np.outer(weight, weight)))


@dataclass(frozen=True)
class Space:
    """Eq. 24: the mean dissimilarity of the categories plus the mean distance of the numbers' z-scores."""

    spreads: dict[str, tuple[float, float]]
    tables: dict[str, Floats]
    """The last row and column are those of empty values."""

    @classmethod
    def of(cls, sample: Sample, distance: Distance) -> "Space":
        spreads, tables = {}, {}
        for name, kind in sample.inputs.kinds.items():
            if kind == "category":
                size = len(sample.inputs.levels(name)) + 1
                counts = np.bincount(sample.cases[name].codes % size, minlength=size).astype(np.float64)
                tables[name] = dissimilarities(counts, distance)
            elif np.ptp(numbers := sample.cases.filled(name).numbers) > 0:
                spreads[name] = (float(numbers.mean()), float(numbers.std()))
        return cls(spreads, {name: table / len(tables) for name, table in tables.items()})

    def points(self, cases: Cases) -> tuple[Floats, Ints]:
        numbers = np.zeros((cases.size, max(len(self.spreads), 1)))
        for at, (name, (mean, spread)) in enumerate(self.spreads.items()):
            # Much further out, the distances to all cases would round to the same number.
            numbers[:, at] = ((cases.filled(name).numbers - mean) / spread).clip(-1e3, 1e3)
        codes = np.zeros((cases.size, max(len(self.tables), 1)), dtype=np.int16)
        for at, name in enumerate(self.tables):
            codes[:, at] = cases[name].codes
        return numbers / numbers.shape[1], codes


@dataclass(frozen=True)
class Neighbours(Formula):
    space: Space
    numbers: Floats
    codes: Ints
    target: Floats
    obligors: Ints
    source_rows: Ints
    k: int
    distance: Distance
    weighted: bool
    kind = "neighbours"

    def uses(self) -> list[tuple[str, Kind]]:
        numbers: list[tuple[str, Kind]] = [(name, "number") for name in self.space.spreads]
        return [*numbers, *((name, "category") for name in self.space.tables)]

    def evaluate(self, cases: Cases) -> Floats:
        numbers, codes = self.space.points(cases)
        twin = _same_rows(*numbers.T, *codes.T)
        first = np.unique(twin, return_index=True)[1]
        values = np.empty(len(first))
        for rows, found, distances in self.search(numbers[first], codes[first]):
            values[rows] = self.average(found, distances)
        return values[twin]

    def weights(self, distances: Floats) -> Floats:
        """Eq. 25: from 1 for the nearest down to 1/2 for the farthest."""
        reach = np.ptp(distances, axis=1, keepdims=True)
        beyond = (distances - distances.min(axis=1, keepdims=True)) / np.where(reach > 0, reach, 1)
        return np.asarray(1 / (1 + self.weighted * beyond))

    def average(self, found: Ints, distances: Floats) -> Floats:
        return np.asarray(np.average(self.target[found], axis=1, weights=self.weights(distances)))

    def search(self, numbers: Floats, codes: Ints) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Blocks of rows, with each row's neighbours and their distances, nearest first."""
        repeats = len(np.unique(self.obligors)) < len(self.obligors)
        for rows, finder in self._finders(numbers, codes):
            wanted = 2 * self.k if repeats else self.k
            while len(rows):
                wanted, short = min(wanted, len(self.target)), []
                for block in np.array_split(rows, min(-(-len(rows) * wanted * 8 // BLOCK_CELLS), len(rows))):
                    found = finder(block, wanted)
                    counts = self._first_of_obligor(found) if repeats else np.ones(found.shape, bool)
                    enough = counts.sum(axis=1) >= self.k
                    chosen = found[counts & (counts.cumsum(axis=1) <= self.k) & enough[:, None]].reshape(
                        -1, self.k
                    )
                    done = block[enough]
                    yield done, chosen, self._distances(numbers[done], codes[done], chosen)
                    short.append(block[~enough])
                rows, wanted = np.concatenate(short), wanted * 4

    def _first_of_obligor(self, found: Ints) -> Mask:
        owners = self.obligors[found]
        order = np.argsort(owners, axis=1, kind="stable")
        first = np.empty(found.shape, dtype=bool)
        np.put_along_axis(first, order, np.diff(np.take_along_axis(owners, order, 1), prepend=-1) != 0, 1)
        return first

    def _distances(self, numbers: Floats, codes: Ints, found: Ints) -> Floats:
        distances = np.zeros(found.shape)
        for at in range(numbers.shape[1]):
            distances += np.abs(numbers[:, at, None] - self.numbers[found, at])
        for at, table in enumerate(self.space.tables.values()):
            distances += table[codes[:, at, None], self.codes[found, at]]
        return rounded(distances)

    def _finders(self, numbers: Floats, codes: Ints) -> Iterator[tuple[Ints, Finder]]:
        """Groups of rows, each with the quickest exact way to find their nearest cases."""
        ties = np.linspace(0, 1e-7, len(self.target))
        tables = [
            table.take(self.codes[:, at], axis=1) for at, table in enumerate(self.space.tables.values())
        ]

        def offsets(rows: Ints) -> Floats:
            """The categories' part of the distance to every case."""
            # A trace of each case's position breaks ties, in the same way however the search is made.
            total = np.tile(ties, (len(rows), 1))
            for at, table in enumerate(tables):
                total += table[codes[rows, at]]
            return total

        def compare_all(rows: Ints, wanted: int) -> Ints:
            distances = offsets(rows) + cdist(numbers[rows], self.numbers, "cityblock")
            found = np.argpartition(distances, wanted - 1, axis=1)[:, :wanted]
            return np.take_along_axis(found, np.take_along_axis(distances, found, 1).argsort(axis=1), 1)

        def tree_for(row: int) -> Finder:
            # For rows with equal categories, that part of the distance is one more coordinate.
            tree = KDTree(np.column_stack([self.numbers, offsets(np.array([row]))[0]]), balanced_tree=False)
            return lambda rows, wanted: np.reshape(
                tree.query(np.column_stack([numbers[rows], np.zeros(len(rows))]), wanted, p=1)[1],
                (-1, wanted),
            )

        group = _same_rows(*codes.T)
        # A search tree stops paying at about this many dimensions.
        sizes = np.bincount(group) * (numbers.shape[1] <= 6)
        for large in np.flatnonzero(sizes >= TREE_ROWS):
            rows = np.flatnonzero(group == large)
            yield rows, tree_for(rows[0])
        others, step = np.flatnonzero(sizes[group] < TREE_ROWS), max(BLOCK_CELLS // 8 // len(self.target), 1)
        for start in range(0, len(others), step):
            yield others[start : start + step], compare_all

    def describe(self) -> list[str]:
        mean = "mean, with nearer ones counting up to twice as much," if self.weighted else "mean"
        parts = [f"{', '.join(self.space.spreads)} (by z-score)"] * bool(self.space.spreads)
        parts += [f"{', '.join(self.space.tables)} (by the {self.distance} measure)"] * bool(
            self.space.tables
        )
        return [
            f"LGD = the {mean} of the {self.k} most similar of {len(self.target):,} past defaults.",
            f"No obligor counts twice. Similarity is judged on {' and on '.join(parts) or 'nothing'}.",
        ]

    def explain(self, case: Cases) -> list[str]:
        found, distances = next((f, d) for rows, f, d in self.search(*self.space.points(case)) if len(rows))
        weights = self.weights(distances)[0]
        lines = [
            f"training row {self.source_rows[at]:,}: LGD {self.target[at]:.4g}, "
            f"distance {far:.3g}, weight {w:.3f}"
            for at, far, w in zip(found[0], distances[0], weights / weights.sum(), strict=True)
        ]
        return [*lines, f"LGD = {self.average(found, distances)[0]:.4g}"]


def _same_rows(*columns: Floats | Ints) -> Ints:
    """A number from 0 for each distinct row."""
    group = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column)
        group = pd.factorize(group * len(distinct) + codes)[0]
    return group


@dataclass(kw_only=True, repr=False, eq=False)
class Knn(Estimator):
    """The mean LGD of the `k` nearest defaults, one from each obligor, among at most `max_cases`.

    By default `k` is what best predicts each default from the other obligors.
    """

    k: Annotated[int, Field(ge=1, le=1_000)] | None = None
    distance: Distance = "iof"
    weighted: bool = True
    max_cases: Whole = 10_000

    def _learn(self, sample: Sample) -> Formula:
        # Shuffled, so that ties do not always go to the oldest defaults.
        rows = np.random.default_rng(self.seed).permutation(sample.size)[: self.max_cases]
        if len(rows) < sample.size:
            sample.notes.append(
                f"Neighbours are sought among a random {len(rows):,} of {sample.size:,} cases."
            )
        space, kept = Space.of(sample, self.distance), sample.take(rows)
        most = len(np.unique(kept.obligors))
        if self.k and self.k > most:
            sample.notes.append(f"k is {most}, not {self.k}: there are no more obligors.")
        k = min(self.k or SIZES[-1] + 1, most)
        points = space.points(kept.cases)
        model = Neighbours(
            space, *points, kept.target, kept.obligors, kept.source_rows + 1, k, self.distance, self.weighted
        )
        return model if self.k or most == 1 else replace(model, k=_best_size(model))


def _best_size(model: Neighbours) -> int:
    sizes = [size for size in SIZES if size < model.k]
    errors = np.zeros(len(sizes))
    for rows, found, distances in model.search(model.numbers[:3_000], model.codes[:3_000]):
        others = np.argsort(model.obligors[found] == model.obligors[rows, None], axis=1, kind="stable")
        found, distances = np.take_along_axis(found, others, 1), np.take_along_axis(distances, others, 1)
        predictions = (model.average(found[:, :size], distances[:, :size]) for size in sizes)
        errors += [np.square(predicted - model.target[rows]).sum() for predicted in predictions]
    return sizes[int(errors.argmin())]
