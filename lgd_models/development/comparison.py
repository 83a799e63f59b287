"""Compares estimators on the same folds, against the mean, the model in force and the best of them."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import BaseEstimator

from lgd_models.backtest.metrics import LOWER_IS_BETTER, METRICS, RANKING, measure
from lgd_models.development.folds import Fold, predict_fold
from lgd_models.development.significance import corrected_t, paired_wilcoxon
from lgd_models.errors import LgdError
from lgd_models.values import Floats, Ints

MEAN, IN_FORCE = "mean", "in_force"


@dataclass(frozen=True)
class ComparedCases:
    drivers: pd.DataFrame
    realised: Floats
    obligors: Ints | None = None
    ead: Floats | None = None


@dataclass(frozen=True)
class Pair:
    """`difference` is the mean over the folds of one's metric less the rival's. Both tests are two-sided."""

    against: str
    difference: float
    t: float
    t_p_value: float
    wilcoxon: float
    wilcoxon_p_value: float


@dataclass(frozen=True)
class Score:
    """`by_fold` has the metric that is compared. An estimator that failed has only its `error`."""

    estimator: str
    n: int
    metrics: dict[str, float]
    by_fold: dict[str, float]
    pairs: list[Pair]
    error: str | None = None


def predict_folds(
    estimators: Mapping[str, BaseEstimator],
    cases: ComparedCases,
    folds: Sequence[Fold],
    *,
    jobs: int = 1,
    advance: Callable[[], None] = lambda: None,
) -> tuple[dict[str, list[Floats]], dict[str, str]]:
    """Each estimator's predictions for each fold's test rows, and why the others have none."""
    tasks = [(name, fold) for name in estimators for fold in folds]
    attempts = Parallel(jobs, return_as="generator")(
        delayed(_attempt)(estimators[name], cases, fold) for name, fold in tasks
    )
    predictions: dict[str, list[Floats]] = {name: [] for name in estimators}
    errors: dict[str, str] = {}
    for outcome, (name, _) in zip(attempts, tasks, strict=True):
        if isinstance(outcome, str):
            errors.setdefault(name, outcome)
        else:
            predictions[name].append(outcome)
        advance()
    return {name: found for name, found in predictions.items() if name not in errors}, errors


def _attempt(estimator: BaseEstimator, cases: ComparedCases, fold: Fold) -> Floats | str:
    try:
        with warnings.catch_warnings(action="ignore"):
            predicted = predict_fold(estimator, cases.drivers, cases.realised, cases.obligors, fold)
    except Exception as error:
        # Whatever went wrong in one estimator, the others' results still stand.
        cause = str(error) if isinstance(error, LgdError) else f"{type(error).__name__}: {error}"
        return f"fold {fold.label}: {cause}"
    return (
        predicted if np.isfinite(predicted).all() else f"fold {fold.label}: some predictions are not numbers."
    )


def scores(
    predictions: Mapping[str, Sequence[Floats]],
    errors: Mapping[str, str],
    cases: ComparedCases,
    folds: Sequence[Fold],
    metric: str = "rmse",
) -> list[Score]:
    """The best first. A prediction is NaN where the model in force cannot score the case."""
    tables = {name: _by_fold(found, cases, folds) for name, found in predictions.items()}
    overall = {name: _overall(found, tables[name], cases, folds) for name, found in predictions.items()}
    sign = 1 if metric in LOWER_IS_BETTER else -1
    order = sorted(tables, key=lambda name: np.nan_to_num(sign * overall[name][metric], nan=np.inf))
    rivals = [name for name in dict.fromkeys([MEAN, IN_FORCE, *order[:1]]) if name in tables]
    ratio = sum(len(fold.test) for fold in folds) / sum(len(fold.train) for fold in folds)

    def on_shared_cases(name: str, other: str) -> pd.Series:
        if not any(np.isnan(theirs).any() for theirs in predictions[other]):
            return tables[name][metric]
        pairs = zip(predictions[name], predictions[other], strict=True)
        return _by_fold([np.where(np.isnan(b), np.nan, a) for a, b in pairs], cases, folds)[metric]

    def pair(name: str, rival: str) -> Pair:
        differences = (on_shared_cases(name, rival) - on_shared_cases(rival, name)).dropna()
        values = differences.to_numpy()
        return Pair(rival, float(differences.mean()), *corrected_t(values, ratio), *paired_wilcoxon(values))

    def scored(name: str) -> int:
        rows = [fold.test[~np.isnan(found)] for fold, found in zip(folds, predictions[name], strict=True)]
        return len(np.unique(np.concatenate(rows)))

    done = [
        Score(
            name,
            scored(name),
            overall[name],
            dict(zip(tables[name].index, tables[name][metric].tolist(), strict=True)),
            [pair(name, rival) for rival in rivals if rival != name],
        )
        for name in order
    ]
    failed = [Score(name, 0, dict.fromkeys(METRICS, np.nan), {}, [], why) for name, why in errors.items()]
    return done + failed


def _measured(
    predicted: Floats, rows: Ints, training_means: Floats, cases: ComparedCases
) -> dict[str, float]:
    known = ~np.isnan(predicted)
    ead = None if cases.ead is None else cases.ead[rows[known]]
    return measure(predicted[known], cases.realised[rows[known]], ead, development_mean=training_means[known])


def _training_means(fold: Fold, cases: ComparedCases) -> Floats:
    return np.full(len(fold.test), cases.realised[fold.train].mean())


def _by_fold(predictions: Sequence[Floats], cases: ComparedCases, folds: Sequence[Fold]) -> pd.DataFrame:
    rows = [
        _measured(predicted, fold.test, _training_means(fold, cases), cases)
        for predicted, fold in zip(predictions, folds, strict=True)
    ]
    return pd.DataFrame(rows, index=[fold.label for fold in folds])


def _overall(
    predictions: Sequence[Floats], by_fold: pd.DataFrame, cases: ComparedCases, folds: Sequence[Fold]
) -> dict[str, float]:
    """Errors are pooled over all test cases. Measures of ranking are the folds' own, weighted by size."""
    rows = np.concatenate([fold.test for fold in folds])
    means = np.concatenate([_training_means(fold, cases) for fold in folds])
    pooled = _measured(np.concatenate(predictions), rows, means, cases)
    # Pooled, these would reward or punish the differences between the folds' models.
    ranking = by_fold[list(RANKING)]
    sizes = ranking.notna().mul([len(fold.test) for fold in folds], axis=0)
    return pooled | dict(zip(RANKING, ((ranking * sizes).sum() / sizes.sum()).tolist(), strict=True))
