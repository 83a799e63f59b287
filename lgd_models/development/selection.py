"""The estimator `auto`: ranks candidates on small samples, cross-validates the best, takes the simplest.

A model's error on a small sample foretells its error on all the data better than any property of the data
does (Loterman 2013, chapter 4).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from lgd_models.development.comparison import MEAN, ComparedCases, predict_folds
from lgd_models.development.folds import Fold, fit_copy, grouped_folds, obligor_codes
from lgd_models.estimators.catalogue import Preparation, make_estimator
from lgd_models.values import Floats, Ints

AUTO = "auto"
CANDIDATES = (
    "mean",
    "regression_tree",
    "cart",
    "ols",
    "ridge",
    "fractional_logit",
    "model_tree",
    "spline",
    "lssvm",
    "boosting",
    "ols+boosting",
)
"""From the easiest to explain to the hardest."""

YARDSTICKS = ("mean", "ols", "cart", "boosting")
"""Always cross-validated, because trees and boosting gain more from data than small samples can show."""

FINALISTS = 3
LANDMARK_CASES = 600
MAX_CASES = 50_000
NO_WORSE = 0.0025
"""An RMSE within this share of the lowest counts as no worse."""


@dataclass(frozen=True)
class Selection:
    """`estimator` is not fitted. `table` has each candidate's RMSE on small samples and cross-validated."""

    name: str
    estimator: Any
    beats_mean: bool
    summary: str
    table: list[dict[str, Any]]


def select(
    drivers: pd.DataFrame,
    realised: ArrayLike,
    obligors: ArrayLike | None = None,
    *,
    seed: int = 0,
    preparation: Preparation | Mapping[str, Any] | None = None,
) -> Selection:
    candidates = {name: make_estimator(name, seed=seed, preparation=preparation) for name in CANDIDATES}
    # Data or options that no estimator can use are refused here, in the estimators' own words.
    fit_copy(candidates[MEAN], drivers, np.asarray(realised))
    codes = obligor_codes(obligors, len(drivers))
    cases = ComparedCases(drivers, np.asarray(realised, dtype=np.float64), codes)

    first, errors = _squared_errors(candidates, cases, [_landmark(codes, seed)])
    ranked = sorted(first.keys() - {MEAN}, key=lambda name: (first[name].mean(), CANDIDATES.index(name)))
    finalists = {name: candidates[name] for name in CANDIDATES if name in (*YARDSTICKS, *ranked[:FINALISTS])}
    folds = _final_folds(codes, seed)
    final, late_errors = _squared_errors(finalists, cases, folds)
    landmark, rmse = (
        {name: float(np.sqrt(e.mean())) for name, e in found.items()} for found in (first, final)
    )

    best = min(rmse, key=rmse.__getitem__)
    beats_mean = _surely_lower(final[best], final[MEAN], codes[np.concatenate([fold.test for fold in folds])])
    chosen = next(name for name in rmse if rmse[name] <= rmse[best] * (1 + NO_WORSE)) if beats_mean else MEAN
    table = [
        {
            "estimator": name,
            "landmark_rmse": landmark.get(name),
            "rmse": rmse.get(name),
            "error": None if name in rmse else (errors | late_errors).get(name),
        }
        for name in CANDIDATES
    ]
    return Selection(chosen, candidates[chosen], chosen != MEAN, _summary(chosen, best, rmse), table)


def _landmark(obligors: Ints, seed: int) -> Fold:
    """A small training sample, judged on other obligors. Predicting is cheap, so those may be many."""
    generator, fold = (
        np.random.default_rng(seed),
        grouped_folds(len(obligors), obligors, folds=3, seed=seed + 1)[0],
    )
    train, test = generator.permutation(fold.train)[:LANDMARK_CASES], generator.permutation(fold.test)
    return Fold("landmark", np.sort(train), np.sort(test[: 5 * LANDMARK_CASES]))


def _final_folds(obligors: Ints, seed: int) -> list[Fold]:
    rows = np.sort(np.random.default_rng(seed).permutation(len(obligors))[:MAX_CASES])
    # With few cases the luck of one split would decide, and fits are quick.
    folds = grouped_folds(len(rows), obligors[rows], folds=5, repeats=1 + (len(rows) < 1000), seed=seed + 2)
    return [Fold(fold.label, rows[fold.train], rows[fold.test]) for fold in folds]


def _squared_errors(
    estimators: Mapping[str, Any], cases: ComparedCases, folds: Sequence[Fold]
) -> tuple[dict[str, Floats], dict[str, str]]:
    predictions, errors = predict_folds(estimators, cases, folds)
    realised = cases.realised[np.concatenate([fold.test for fold in folds])]
    return {name: (np.concatenate(found) - realised) ** 2 for name, found in predictions.items()}, errors


def _surely_lower(errors: Floats, rival: Floats, obligors: Ints) -> bool:
    """Whether the gain exceeds its standard error, with the obligor as the unit."""
    gains = pd.Series(rival - errors).groupby(obligors).sum().to_numpy()
    return bool(gains.mean() > gains.std(ddof=1) / np.sqrt(len(gains)))


def _summary(chosen: str, best: str, rmse: Mapping[str, float]) -> str:
    if chosen == MEAN:
        return (
            f"Nothing beats the mean, whose cross-validated RMSE is {rmse[MEAN]:.4f}, by more than chance. "
            "So auto chose the mean: these drivers do not predict this LGD."
        )
    found = (
        f"auto chose {chosen}: its cross-validated RMSE is {rmse[chosen]:.4f}, "
        f"against {rmse[MEAN]:.4f} for the mean."
    )
    return found if chosen == best else f"{found} It is simpler than {best} ({rmse[best]:.4f}), and no worse."


class Auto(RegressorMixin, BaseEstimator):
    """Selects anew in every `fit`, so that cross-validating it also measures the luck of selection."""

    def __init__(self, seed: int = 0, preparation: Preparation | Mapping[str, Any] | None = None) -> None:
        self.seed = seed
        self.preparation = preparation

    def fit(self, X: Any, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        drivers = _frame(X)
        self.selection_ = select(drivers, y, groups, seed=self.seed, preparation=self.preparation)
        self.estimator_ = self.selection_.estimator.fit(drivers, y, groups=groups)
        self.model_, self.notes_ = self.estimator_.model_, [self.selection_.summary, *self.estimator_.notes_]
        return self

    def predict(self, X: Any) -> Floats:
        check_is_fitted(self, "model_")
        return np.asarray(self.estimator_.predict(_frame(X)), dtype=np.float64)


def _frame(drivers: Any) -> pd.DataFrame:
    return drivers if isinstance(drivers, pd.DataFrame) else pd.DataFrame(drivers).add_prefix("x")


def estimator_named(name: str, *, seed: int = 0, preparation: Mapping[str, Any] | None = None) -> Any:
    """An estimator of the catalogue, or `auto`."""
    return (
        Auto(seed, preparation) if name == AUTO else make_estimator(name, seed=seed, preparation=preparation)
    )
