"""Gradient boosting, by scikit-learn, with monotonic constraints."""

from collections import deque
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field
from sklearn.ensemble import HistGradientBoostingRegressor

from lgd_models.estimators.base import AUDITION_FOLDS, Audition, Constrained, Whole, constant
from lgd_models.estimators.columns import Cases
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.opaque import Opaque
from lgd_models.estimators.pruning import standardised
from lgd_models.estimators.ranks import Ranks
from lgd_models.estimators.sample import Sample
from lgd_models.values import Floats, Ints

MAX_TREES = 1_000
PATIENCE = 15


@dataclass(frozen=True)
class Codes:
    """A column for each driver: its numbers, or its categories' positions. Empty values stay empty."""

    names: list[str]

    @classmethod
    def of(cls, sample: Sample) -> "Codes":
        return cls([name for name in sample.inputs.kinds if not sample.cases[name].empty.all()])

    def unordered(self, sample: Sample) -> list[bool]:
        return [sample.inputs.kinds[name] == "category" and name not in sample.ordered for name in self.names]

    def directions(self, sample: Sample) -> list[int]:
        return [sample.directions.get(name, 0) for name in self.names]

    def matrix(self, cases: Cases) -> Floats:
        columns = (cases[name] for name in self.names)
        return np.column_stack([np.where(column.empty, np.nan, column.data) for column in columns])


class _Shape(NamedTuple):
    """How trees see the drivers, their most leaves, and the share of the columns that a cut may use."""

    encoding: Codes | Ranks
    leaves: int
    share: float = 1.0


class _Tuning(NamedTuple):
    """Each fold's booster, and its held-out loss after each tree (columns)."""

    shape: _Shape
    boosters: list[HistGradientBoostingRegressor]
    losses: Floats


@dataclass(kw_only=True, repr=False, eq=False)
class Boosting(Constrained):
    """The number of trees and their leaves are cross-validated unless given.

    `thorough` also tries trees on dummies and a random part of the columns, which suit noisy data.
    """

    learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.07
    max_leaves: Annotated[int, Field(ge=2)] | None = None
    trees: Whole | None = None
    thorough: bool = False

    def _learn(self, sample: Sample) -> Formula:
        if not Codes.of(sample).names:
            return constant(sample)
        folds = list(sample.folds(AUDITION_FOLDS))[: 1 if sample.size > 20_000 else None]
        return self._boosted(sample, self._tunings(sample, folds))

    def audition(self, sample: Sample) -> Audition:
        """Tuning has already learned from each fold. Each takes the size that is best in the others."""
        folds = list(sample.folds(AUDITION_FOLDS))
        tunings, held_out = self._tunings(sample, folds), []
        for fold, (_, test) in enumerate(folds):
            tuning, trees = self._best(tunings, [other for other in range(len(folds)) if other != fold])
            stages = tuning.boosters[fold].staged_predict(
                tuning.shape.encoding.matrix(sample.cases.take(test))
            )
            held_out.append(deque(islice(stages, trees), maxlen=1).pop())
        lgds = (sample.target.mean() + sample.target.std() * np.concatenate(held_out)).clip(*sample.bounds)
        return Audition(lgds, lambda: self._boosted(sample, tunings))

    def _best(self, tunings: list[_Tuning], folds: list[int]) -> tuple[_Tuning, int]:
        """The shape and number of trees with the lowest loss in these folds."""
        curves = [tuning.losses[folds].mean(axis=0) for tuning in tunings]
        ends = [len(curve) - 1 if self.trees else int(curve.argmin()) for curve in curves]
        _, end, at = min((curves[at][end], end, at) for at, end in enumerate(ends))
        return tunings[at], self.trees or end + 1

    def _boosted(self, sample: Sample, tunings: list[_Tuning]) -> Formula:
        (shape, _, _), trees = self._best(tunings, list(range(len(tunings[0].boosters))))
        matrix = shape.encoding.matrix(sample.cases)
        booster = self._booster(sample, shape, max_iter=trees, early_stopping=False)
        booster.fit(matrix, standardised(sample.target))
        title = (
            f"Gradient boosting: {trees:,} trees of up to {shape.leaves} leaves, from {sample.size:,} cases."
        )
        return Opaque.of(title, sample, shape.encoding, booster, 4 * matrix.shape[1])

    def _booster(self, sample: Sample, shape: _Shape, **stopping: float) -> HistGradientBoostingRegressor:
        encoding = shape.encoding
        return HistGradientBoostingRegressor(
            learning_rate=self.learning_rate,
            max_leaf_nodes=shape.leaves,
            max_features=shape.share,
            categorical_features=encoding.unordered(sample) if isinstance(encoding, Codes) else None,
            monotonic_cst=encoding.directions(sample),
            min_samples_leaf=min(20, max(sample.size // 40, 1)),
            l2_regularization=1.0,
            random_state=self.seed,
            **stopping,
        )

    def _tunings(self, sample: Sample, folds: list[tuple[Ints, Ints]]) -> list[_Tuning]:
        sizes = [self.max_leaves] if self.max_leaves else [4] if sample.hurried else [4, 20]
        shapes = [_Shape(Codes.of(sample), leaves) for leaves in sizes]
        shapes += [_Shape(Ranks.of(sample), self.max_leaves or 8, 0.4)] if self.thorough else []
        return [self._tried(sample, shape, folds) for shape in shapes]

    def _tried(self, sample: Sample, shape: _Shape, folds: list[tuple[Ints, Ints]]) -> _Tuning:
        matrix, target, boosters = shape.encoding.matrix(sample.cases), standardised(sample.target), []
        for train, test in folds:
            # scikit-learn cannot bin a column with no values.
            known = np.where(np.isnan(matrix[train]).all(axis=0), 0.0, matrix[train])
            booster = self._booster(
                sample,
                shape,
                max_iter=self.trees or MAX_TREES,
                early_stopping=True,
                n_iter_no_change=self.trees or PATIENCE,
                tol=1e-5,
            )
            boosters.append(booster.fit(known, target[train], X_val=matrix[test], y_val=target[test]))
        curves = [-booster.validation_score_[1:] for booster in boosters]
        longest = max(map(len, curves))
        losses = np.array([np.pad(curve, (0, longest - len(curve)), mode="edge") for curve in curves])
        return _Tuning(shape, boosters, losses)
