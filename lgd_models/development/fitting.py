"""Fits a model, and measures it on cases that it did not see."""

from typing import Any

import numpy as np

from lgd_models.backtest.metrics import RANKING, measure
from lgd_models.development.evidence import Evidence, Recipe, Summary
from lgd_models.development.folds import fit_copy, obligor_codes, out_of_fold
from lgd_models.development.training_set import TrainingSet
from lgd_models.errors import UsageError
from lgd_models.estimators.catalogue import make_estimator
from lgd_models.estimators.model import Model
from lgd_models.estimators.predictor import to_predictor

AUTO = "auto"


def estimator_for(recipe: Recipe) -> Any:
    """The unfitted estimator, or None where the data is to choose one. Raises for a wrong recipe."""
    if recipe.estimator == AUTO and recipe.params:
        raise UsageError("--param: auto tunes its candidates itself. Name an estimator, or leave it out.")
    name = "mean" if recipe.estimator == AUTO else recipe.estimator
    estimator = make_estimator(name, seed=recipe.seed, params=recipe.params, preparation=recipe.preparation)
    return None if recipe.estimator == AUTO else estimator


def develop(data: TrainingSet, recipe: Recipe) -> tuple[Model, Evidence]:
    """Fits on all cases, and measures copies that were fitted without each case's obligor."""
    obligors = obligor_codes(data.known("obligor_id"), len(data))
    name, estimator, ranking, notes = recipe.estimator, estimator_for(recipe), [], list(data.notes)
    if estimator is None:
        from lgd_models.development.selection import select

        chosen = select(
            data.drivers, data.realised, obligors, seed=recipe.seed, preparation=recipe.preparation
        )
        name, estimator, ranking = chosen.name, chosen.estimator, chosen.table
        notes.append(chosen.summary)
    fitted = fit_copy(estimator, data.drivers, data.realised, obligors)
    predicted, by_mean = (
        out_of_fold(each, data.drivers, data.realised, obligors, folds=recipe.folds, seed=recipe.seed)
        for each in (estimator, make_estimator("mean"))
    )
    metrics, of_mean = (measure(each, data.realised, data.weights) for each in (predicted, by_mean))
    # A fold's mean is lowest where the cases held out are highest, which would pass for a ranking.
    constant = measure(np.full(len(data), data.realised.mean()), data.realised, data.weights)
    unranked = {metric: constant[metric] for metric in RANKING}
    metrics, of_mean = metrics | unranked if name == "mean" else metrics, of_mean | unranked
    notes += fitted.notes_
    if name != "mean" and not metrics["rmse"] < of_mean["rmse"] - 1e-12:
        notes.append("Out of fold, this model does not beat the mean.")
    summary = Summary(
        recipe=recipe,
        estimator=name,
        features=list(data.drivers.columns),
        source=data.source,
        target=data.target,
        as_of=data.as_of,
        inputs=data.inputs,
        sha256=data.sha256,
        cases=len(data),
        left_out=data.left_out,
        metrics=_defined(metrics),
        metrics_of_mean=_defined(of_mean),
        selection=ranking,
        notes=notes,
    )
    return to_predictor(fitted), Evidence(summary, data.cases.assign(predicted=predicted), data.all_drivers)


def _defined(metrics: dict[str, float]) -> dict[str, float | None]:
    return {name: value if np.isfinite(value) else None for name, value in metrics.items()}
