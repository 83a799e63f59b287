"""Gradient boosting, by scikit-learn, with monotonic constraints."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field
from sklearn.ensemble import HistGradientBoostingRegressor

from lgd_models.estimators.base import Estimator, Whole, constant
from lgd_models.estimators.columns import Cases
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.opaque import Opaque
from lgd_models.estimators.pruning import standardised
from lgd_models.estimators.sample import Sample, WrongSetting
from lgd_models.values import Floats

_DIRECTIONS = {"increasing": 1, "decreasing": -1, "1": 1, "+1": 1, "-1": -1}
Direction = Annotated[Literal[1, -1], BeforeValidator(lambda given: _DIRECTIONS.get(str(given), given))]

MAX_TREES = 1_000
PATIENCE = 15


@dataclass(frozen=True)
class Codes:
    """A column for each driver: its numbers, or its categories' positions. Empty values stay empty."""

    names: list[str]

    def matrix(self, cases: Cases) -> Floats:
        columns = (cases[name] for name in self.names)
        return np.column_stack([np.where(column.empty, np.nan, column.data) for column in columns])


@dataclass(kw_only=True, repr=False, eq=False)
class Boosting(Estimator):
    """`monotonic` gives, for numbers and ordered drivers, 1 where LGD may only rise and -1 where only fall.

    The number of trees and their leaves are cross-validated unless given.
    """

    monotonic: dict[str, Direction] | None = None
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.07
    max_leaves: Annotated[int, Field(ge=2)] | None = None
    trees: Whole | None = None

    def named_drivers(self) -> list[str]:
        return list(self.monotonic or {})

    def _learn(self, sample: Sample) -> Formula:
        kinds = {
            name: kind for name, kind in sample.inputs.kinds.items() if not sample.cases[name].empty.all()
        }
        unordered = [kind == "category" and name not in sample.ordered for name, kind in kinds.items()]
        directions = [(self.monotonic or {}).get(name, 0) for name in kinds]
        for name, is_unordered, direction in zip(kinds, unordered, directions, strict=True):
            if is_unordered and direction:
                raise WrongSetting(
                    f'"{name}" has categories with no order, so it cannot be monotonic. Order it.'
                )
        if not kinds:
            return constant(sample)
        encoding = Codes(list(kinds))
        matrix, target = encoding.matrix(sample.cases), standardised(sample.target)
        settings = {
            "learning_rate": self.learning_rate,
            "categorical_features": unordered,
            "monotonic_cst": directions,
            "min_samples_leaf": min(20, max(sample.size // 40, 1)),
            "l2_regularization": 1.0,
            "random_state": self.seed,
        }
        sizes = [self.max_leaves] if self.max_leaves else [4] if sample.hurried else [4, 20]
        _, trees, leaves = min((*self._tried(sample, matrix, target, size, settings), size) for size in sizes)
        booster = HistGradientBoostingRegressor(
            max_iter=trees, max_leaf_nodes=leaves, early_stopping=False, **settings
        ).fit(matrix, target)
        title = f"Gradient boosting: {trees:,} trees of up to {leaves} leaves, from {sample.size:,} cases."
        for name, direction in zip(kinds, directions, strict=True):
            title += f" Its prediction never {'falls' if direction > 0 else 'rises'} as {name} rises." * abs(
                direction
            )
        return Opaque.of(title, sample, encoding, booster, 4 * len(kinds))

    def _tried(
        self, sample: Sample, matrix: Floats, target: Floats, leaves: int, settings: dict[str, Any]
    ) -> tuple[float, int]:
        """The lowest held-out loss with trees of this size, and the number of trees that gives it."""
        curves = []
        for train, test in list(sample.folds(4))[: 1 if sample.size > 20_000 else None]:
            # scikit-learn cannot bin a column with no values.
            known = np.where(np.isnan(matrix[train]).all(axis=0), 0.0, matrix[train])
            booster = HistGradientBoostingRegressor(
                max_iter=self.trees or MAX_TREES,
                max_leaf_nodes=leaves,
                early_stopping=True,
                n_iter_no_change=self.trees or PATIENCE,
                tol=1e-5,
                **settings,
            ).fit(known, target[train], X_val=matrix[test], y_val=target[test])
            curves.append(-booster.validation_score_[1:])
        longest = max(map(len, curves))
        losses = np.mean([np.pad(curve, (0, longest - len(curve)), mode="edge") for curve in curves], axis=0)
        return (losses[-1], self.trees) if self.trees else (losses.min(), int(losses.argmin()) + 1)
