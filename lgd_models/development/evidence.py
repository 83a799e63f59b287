"""What a version keeps of its development, for its model card, its calibration and its backtests."""

from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

import pandas as pd
from pydantic import BaseModel, ConfigDict


class Recipe(BaseModel):
    """How a model was asked for. With the same data, the same recipe gives the same model."""

    model_config = ConfigDict(frozen=True)

    estimator: str
    params: dict[str, Any] = {}
    preparation: dict[str, Any] = {}
    seed: int = 0
    folds: int = 5


class SmallTree(BaseModel):
    """The out-of-fold error of a tree with at most so many leaves."""

    max_leaves: int
    rmse: float


class Summary(BaseModel):
    """A metric that the cases do not define is None."""

    model_config = ConfigDict(frozen=True)

    format: Literal["lgd-evidence/1"] = "lgd-evidence/1"
    recipe: Recipe
    estimator: str
    """That of the recipe, or the one that `auto` chose."""
    features: list[str]
    source: str
    target: str
    as_of: date | None
    """The date of the workouts that were learned from. None for a file."""
    inputs: dict[str, str]
    sha256: str
    cases: int
    left_out: dict[str, int]
    metrics: dict[str, float | None]
    metrics_of_mean: dict[str, float | None]
    selection: list[dict[str, Any]] = []
    small_trees: list[SmallTree] = []
    notes: list[str]


@dataclass(frozen=True)
class Evidence:
    """`cases` has the training set's CASE_COLUMNS and `predicted`, out of fold.

    `drivers` has, row for row, the features and any segments.
    """

    summary: Summary
    cases: pd.DataFrame
    drivers: pd.DataFrame
