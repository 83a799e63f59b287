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

    def matrix(self, cases: Cases) -> Floats:
        columns = (cases[name] for name in self.names)
        return np.column_stack([np.where(column.empty, np.nan, column.data) for column in columns])


class _Tuning(NamedTuple):
    loss: float
    trees: int
    leaves: int
    boosters: list[tuple[HistGradientBoostingRegressor, Ints]]
    """Those of the folds, each with its test rows."""


@dataclass(kw_only=True, repr=False, eq=False)
class Boosting(Constrained):
    """The number of trees and their leaves are cross-validated unless given."""

    learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.07
    max_leaves: Annotated[int, Field(ge=2)] | None = None
    trees: Whole | None = None

    def _learn(self, sample: Sample) -> Formula:
        if not (encoding := Codes.of(sample)).names:
            return constant(sample)
        folds = list(sample.folds(AUDITION_FOLDS))[: 1 if sample.size > 20_000 else None]
        return self._boosted(sample, encoding, self._tuned(sample, encoding, folds))

    def audition(self, sample: Sample) -> Audition:
        """Tuning has already learned from each fold."""
        encoding = Codes.of(sample)
        matrix = encoding.matrix(sample.cases)
        tuning = self._tuned(sample, encoding, list(sample.folds(AUDITION_FOLDS)))
        held_out = np.concatenate(
            [
                deque(islice(booster.staged_predict(matrix[test]), tuning.trees), maxlen=1).pop()
                for booster, test in tuning.boosters
            ]
        )
        lgds = (sample.target.mean() + sample.target.std() * held_out).clip(*sample.bounds)
        return Audition(lgds, lambda: self._boosted(sample, encoding, tuning))

    def _boosted(self, sample: Sample, encoding: Codes, tuning: _Tuning) -> Formula:
        trees, leaves = tuning.trees, tuning.leaves
        booster = self._booster(sample, encoding, max_iter=trees, max_leaf_nodes=leaves, early_stopping=False)
        booster.fit(encoding.matrix(sample.cases), standardised(sample.target))
        title = f"Gradient boosting: {trees:,} trees of up to {leaves} leaves, from {sample.size:,} cases."
        return Opaque.of(title, sample, encoding, booster, 4 * len(encoding.names))

    def _booster(self, sample: Sample, encoding: Codes, **sizes: float) -> HistGradientBoostingRegressor:
        kinds = sample.inputs.kinds
        return HistGradientBoostingRegressor(
            learning_rate=self.learning_rate,
            categorical_features=[kinds[n] == "category" and n not in sample.ordered for n in encoding.names],
            monotonic_cst=[sample.directions.get(name, 0) for name in encoding.names],
            min_samples_leaf=min(20, max(sample.size // 40, 1)),
            l2_regularization=1.0,
            random_state=self.seed,
            **sizes,
        )

    def _tuned(self, sample: Sample, encoding: Codes, folds: list[tuple[Ints, Ints]]) -> _Tuning:
        sizes = [self.max_leaves] if self.max_leaves else [4] if sample.hurried else [4, 20]
        return min((self._tried(sample, encoding, folds, size) for size in sizes), key=lambda each: each[:3])

    def _tried(self, sample: Sample, encoding: Codes, folds: list[tuple[Ints, Ints]], leaves: int) -> _Tuning:
        """The lowest held-out loss with trees of this size, and the number of trees that gives it."""
        matrix, target, boosters = encoding.matrix(sample.cases), standardised(sample.target), []
        for train, test in folds:
            # scikit-learn cannot bin a column with no values.
            known = np.where(np.isnan(matrix[train]).all(axis=0), 0.0, matrix[train])
            booster = self._booster(
                sample,
                encoding,
                max_iter=self.trees or MAX_TREES,
                max_leaf_nodes=leaves,
                early_stopping=True,
                n_iter_no_change=self.trees or PATIENCE,
                tol=1e-5,
            )
            boosters.append((booster.fit(known, target[train], X_val=matrix[test], y_val=target[test]), test))
        curves = [-booster.validation_score_[1:] for booster, _ in boosters]
        longest = max(map(len, curves))
        losses = np.mean([np.pad(curve, (0, longest - len(curve)), mode="edge") for curve in curves], axis=0)
        if self.trees:
            return _Tuning(losses[-1], self.trees, leaves, boosters)
        return _Tuning(losses.min(), int(losses.argmin()) + 1, leaves, boosters)
