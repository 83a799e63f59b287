"""Compares estimators on one data set or several: in time, out of time, and across the sets."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from lgd_models.backtest.metrics import LOWER_IS_BETTER, METRICS
from lgd_models.config.documents import unknown
from lgd_models.development.comparison import IN_FORCE, MEAN, ComparedCases, Score, predict_folds, scores
from lgd_models.development.folds import Fold, grouped_folds, obligor_codes, time_folds
from lgd_models.development.significance import Friedman, PostHoc, friedman
from lgd_models.development.training_set import TrainingSet
from lgd_models.errors import Blocked, UsageError
from lgd_models.estimators.base import Estimator
from lgd_models.estimators.catalogue import make_estimator, parameter_names
from lgd_models.pipelines.defaults.driver_columns import outside_scope
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.modelling.training_data import DataRequest, only_in_default, training_set
from lgd_models.registry.version import Version
from lgd_models.scoring.scope import precedence
from lgd_models.values import Floats, column_named

log = logging.getLogger(__name__)

SMALL_FOLD = 5


@dataclass(frozen=True)
class ComparisonPlan:
    estimators: Sequence[str]
    preparation: Mapping[str, Any]
    metric: str = "rmse"
    folds: int = 10
    repeats: int = 1
    seed: int = 0
    jobs: int = 1
    post_hoc: PostHoc = "holm"
    params: Mapping[str, Any] = field(default_factory=dict)
    """Each goes to the estimators that have it."""


@dataclass(frozen=True)
class ComparedSet:
    """`out_of_time` is empty where the cases have no dates, or too few years."""

    source: str
    cases: int
    left_out: dict[str, int]
    in_force: list[str]
    cross_validation: list[Score]
    out_of_time: list[Score]
    notes: list[str]


@dataclass(frozen=True)
class EstimatorComparison:
    metric: str
    data_sets: list[ComparedSet]
    friedman: Friedman | None


def compare(
    site: Installation,
    requests: Sequence[DataRequest],
    plan: ComparisonPlan,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> EstimatorComparison:
    """`progress` is told how many of all the fits are done."""
    if plan.metric not in METRICS:
        raise UsageError(f"--metric: {unknown('metric', plan.metric, METRICS)}")
    if not plan.estimators:
        raise UsageError("--estimators is empty. Name some, as in ols,regression_tree,boosting.")
    estimators, unbound = _estimators(plan)
    sets = [training_set(site, request) for request in requests]
    splits = [_splits(data, plan) for data in sets]
    total, done = len(estimators) * sum(len(folds) for pair in splits for folds in pair), 0

    def advance() -> None:
        nonlocal done
        progress(done := done + 1, total)

    results = []
    for request, data, (in_time, out_of_time) in zip(requests, sets, splits, strict=True):
        obligors = obligor_codes(data.known("obligor_id"), len(data))
        cases = ComparedCases(data.drivers, data.realised, obligors, data.weights)
        incumbent, labels, notes = _in_force(site, request, data)
        tables = []
        for folds in (in_time, out_of_time):
            found, errors = predict_folds(estimators, cases, folds, jobs=plan.jobs, advance=advance)
            if folds and MEAN in errors:
                raise Blocked(f"{data.source}: not even the mean can be learned, in {errors[MEAN]}")
            found |= {IN_FORCE: [incumbent[fold.test] for fold in folds]} if labels else {}
            tables.append(scores(found, errors, cases, folds, plan.metric) if folds else [])
        notes = [*data.notes, *unbound, *notes, *([] if out_of_time else [_why_not_out_of_time(data)])]
        if min(len(fold.test) for fold in in_time) < SMALL_FOLD:
            notes.append(f"Folds of under {SMALL_FOLD} cases say little about ranking. Lower --folds.")
        results.append(
            ComparedSet(data.source, len(data), data.left_out, labels, tables[0], tables[1], notes)
        )
    return EstimatorComparison(plan.metric, results, _across(results, list(estimators), plan))


def _estimators(plan: ComparisonPlan) -> tuple[dict[str, Estimator], list[str]]:
    """The mean and those asked for, with a note on each parameter that some of them do not have."""
    known = {name: parameter_names(name) for name in [MEAN, *plan.estimators]}
    notes = []
    for key in plan.params:
        without = [name for name, keys in known.items() if key not in keys and name != MEAN]
        if len(without) == len(known) - 1:
            raise UsageError(f"--param: {unknown('parameter', key, set().union(*known.values()))}")
        notes += [f"--param {key} does not apply to {', '.join(without)}."] if without else []
    estimators = {
        name: make_estimator(
            name,
            seed=plan.seed,
            params={key: value for key, value in plan.params.items() if key in keys},
            preparation=plan.preparation,
        )
        for name, keys in known.items()
    }
    return estimators, notes


def _splits(data: TrainingSet, plan: ComparisonPlan) -> tuple[list[Fold], list[Fold]]:
    options = {"folds": plan.folds, "repeats": plan.repeats, "seed": plan.seed}
    dates = data.known("default_date")
    return (
        grouped_folds(len(data), data.known("obligor_id"), **options),
        [] if dates is None else time_folds(dates, data.known("resolution_date")),
    )


def _why_not_out_of_time(data: TrainingSet) -> str:
    if data.known("default_date") is None:
        return "There is no test out of time, because the cases have no date. Name its column with --date."
    return "There is no test out of time, because no year has enough cases closed before it."


def _across(results: Sequence[ComparedSet], names: list[str], plan: ComparisonPlan) -> Friedman | None:
    if len(results) < 2 or len(names) < 2:
        return None
    rows = [
        {score.estimator: score.metrics[plan.metric] for score in each.cross_validation} for each in results
    ]
    return friedman(
        pd.DataFrame(rows)[names], lower_is_better=plan.metric in LOWER_IS_BETTER, post_hoc=plan.post_hoc
    )


def _in_force(
    site: Installation, request: DataRequest, data: TrainingSet
) -> tuple[Floats, list[str], list[str]]:
    """What the versions in force predict for the cases, which versions those are, and notes on them."""
    day = request.as_of or site.home.today()
    versions = [
        each for each in site.registry.in_force(day) if request.in_default or not only_in_default(each.policy)
    ]
    predicted, labels, notes = np.full(len(data), np.nan), list[str](), list[str]()
    for version in sorted(versions, key=lambda each: precedence(each.policy)):
        try:
            own = _predictions(site, request, data, version)
        except (UsageError, Blocked) as error:
            notes.append(f"{version.label} is in force, but cannot score these cases. {error}")
            continue
        if not np.isnan(own).all():
            predicted, labels = np.where(np.isnan(own), predicted, own), [*labels, version.label]
    if labels:
        notes.append(
            f"{IN_FORCE} is {', '.join(labels)} as it stands. Cases that it learned from flatter it."
        )
    return predicted, labels, notes


def _predictions(site: Installation, request: DataRequest, data: TrainingSet, version: Version) -> Floats:
    """The version reads its own drivers, derived by its own policy. NaN where it would not score a case."""
    kinds = version.predictor.drivers
    codes = [name for name, kind in kinds.items() if kind == "category"]
    log.info("Reading the drivers of %s, which is in force.", version.label)
    own = training_set(
        site, replace(request, features=list(kinds) or request.features, categorical=codes), version.policy
    )
    prediction = version.predictor.assess(
        pd.DataFrame({n: column_named(own.drivers, n) for n in kinds}, own.drivers.index)
    )
    outside, _ = outside_scope(own.all_drivers, version.policy)
    values = pd.Series(prediction.values).mask(np.logical_or.reduce([outside, *prediction.missing.values()]))
    if own.cases.equals(data.cases):
        return np.asarray(values, dtype=np.float64)
    if data.cases["default_id"].isna().any() or own.cases["default_id"].isna().any():
        raise Blocked(
            "Its drivers leave out other rows of the file. Add a column default_id to match them by."
        )
    return np.asarray(values.set_axis(_keys(own)).reindex(_keys(data)), dtype=np.float64)


def _keys(data: TrainingSet) -> pd.MultiIndex:
    """An in-default set has several cases of one default, which differ in their LGD."""
    key = data.cases[["default_id", "realised"]]
    return pd.MultiIndex.from_frame(key.assign(repeat=key.groupby(list(key)).cumcount()))
