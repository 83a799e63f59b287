"""Splits defaults into those that a model learns from and those that it is judged on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from lgd_models.errors import Blocked
from lgd_models.values import Floats, Ints

MIN_TRAINING_CASES = 30
MIN_TEST_CASES = 10


@dataclass(frozen=True)
class Fold:
    label: str
    train: Ints
    test: Ints


def obligor_codes(obligors: ArrayLike | None, rows: int) -> Ints:
    """A number from 0 for each obligor. A default with no obligor is taken to have its own."""
    if obligors is None:
        return np.arange(rows)
    names = pd.Series(np.asarray(obligors, dtype=object))
    codes, known = pd.factorize(names.mask(names.isin([""])))
    return np.asarray(np.where(codes < 0, len(known) + np.cumsum(codes < 0) - 1, codes), dtype=np.intp)


def grouped_folds(
    rows: int, obligors: ArrayLike | None = None, *, folds: int = 10, repeats: int = 1, seed: int = 0
) -> list[Fold]:
    """Repeated k-fold in which all defaults of an obligor fall on one side. Few obligors give fewer folds."""
    codes = obligor_codes(obligors, rows)
    sizes = np.bincount(codes)
    if len(sizes) < 2:
        raise Blocked(
            f"Cross-validation needs at least 2 obligors, and the data has {len(sizes)}. Add more defaults."
        )
    folds, generator, result = min(folds, len(sizes)), np.random.default_rng(seed), []
    for repeat in range(repeats):
        # Dealt like cards, the largest obligors first, which keeps the folds of about one size.
        order = np.lexsort((generator.random(len(sizes)), -sizes))
        rounds = np.tile(np.arange(folds), (-(-len(sizes) // folds), 1))
        fold_of = np.empty(len(sizes), dtype=np.intp)
        fold_of[order] = generator.permuted(rounds, axis=1).ravel()[: len(sizes)]
        for fold in range(folds):
            held = fold_of[codes] == fold
            result.append(Fold(f"{repeat + 1}.{fold + 1}", np.flatnonzero(~held), np.flatnonzero(held)))
    return result


def time_folds(dates: ArrayLike, known_from: ArrayLike | None = None) -> list[Fold]:
    """An expanding window (Bastos 2009): each calendar year is predicted from the years before it.

    `known_from` is the day on which each outcome became known, such as its resolution date. A default
    whose workout was still running when a year began cannot teach that year's model.
    """
    years = _years(dates)
    known = years if known_from is None else np.fmax(years, _years(known_from))
    candidates = (
        Fold(f"{year:.0f}", np.flatnonzero(known < year), np.flatnonzero(years == year))
        for year in np.unique(years[~np.isnan(years)])
    )
    return [
        fold
        for fold in candidates
        if len(fold.train) >= MIN_TRAINING_CASES and len(fold.test) >= MIN_TEST_CASES
    ]


def _years(dates: ArrayLike) -> Floats:
    return pd.DatetimeIndex(np.asarray(dates)).year.to_numpy(dtype=np.float64)


def fit_copy(estimator: Any, drivers: pd.DataFrame, realised: Floats, obligors: Ints | None = None) -> Any:
    """A fitted copy of `estimator`, which is told the obligors if it asks for them."""
    copy = clone(estimator)
    if obligors is not None and has_fit_parameter(copy, "groups"):
        return copy.fit(drivers, realised, groups=obligors)
    return copy.fit(drivers, realised)


def predict_fold(
    estimator: Any, drivers: pd.DataFrame, realised: Floats, obligors: Ints | None, fold: Fold
) -> Floats:
    """The predictions for a fold's test rows, by a copy that has seen only its training rows."""
    taught = None if obligors is None else obligors[fold.train]
    fitted = fit_copy(estimator, drivers.iloc[fold.train], realised[fold.train], taught)
    return np.asarray(fitted.predict(drivers.iloc[fold.test]), dtype=np.float64)


def out_of_fold(
    estimator: Any,
    drivers: pd.DataFrame,
    realised: ArrayLike,
    obligors: ArrayLike | None = None,
    *,
    folds: int = 10,
    seed: int = 0,
) -> Floats:
    """For each row, the prediction of a copy of `estimator` that never saw the row's obligor."""
    target = np.asarray(realised, dtype=np.float64)
    codes = None if obligors is None else obligor_codes(obligors, len(target))
    predicted = np.empty(len(target))
    for fold in grouped_folds(len(target), codes, folds=folds, seed=seed):
        predicted[fold.test] = predict_fold(estimator, drivers, target, codes, fold)
    return predicted
