"""Fits a model, and measures it on cases that it did not see."""

import numpy as np

from lgd_models.backtest.metrics import RANKING, measure
from lgd_models.development.evidence import Evidence, Recipe, Summary
from lgd_models.development.folds import fit_copy, obligor_codes, out_of_fold
from lgd_models.development.training_set import TrainingSet
from lgd_models.development.tree_sizes import beside_small_trees
from lgd_models.estimators.auto import Auto
from lgd_models.estimators.base import Estimator
from lgd_models.estimators.catalogue import make_estimator
from lgd_models.estimators.model import Model
from lgd_models.estimators.predictor import to_predictor


def estimator_for(recipe: Recipe) -> Estimator:
    """The unfitted estimator. Raises for a wrong recipe."""
    return make_estimator(
        recipe.estimator, seed=recipe.seed, params=recipe.params, preparation=recipe.preparation
    )


def develop(data: TrainingSet, recipe: Recipe) -> tuple[Model, Evidence]:
    """Fits on all cases, and measures copies that were fitted without each case's obligor."""
    obligors = obligor_codes(data.known("obligor_id"), len(data))
    name, estimator, ranking, notes = recipe.estimator, estimator_for(recipe), [], list(data.notes)
    fitted = fit_copy(estimator, data.drivers, data.realised, obligors)
    if isinstance(fitted, Auto):
        name, estimator, ranking = (
            fitted.selection_.name,
            fitted.selection_.estimator,
            fitted.selection_.table,
        )
    mean = make_estimator("mean")
    by_mean = out_of_fold(mean, data.drivers, data.realised, obligors, folds=recipe.folds, seed=recipe.seed)
    predicted, trees = (
        (by_mean, []) if name == "mean" else beside_small_trees(estimator, data, obligors, recipe)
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
        small_trees=trees,
        notes=notes,
    )
    return to_predictor(fitted), Evidence(summary, data.cases.assign(predicted=predicted), data.all_drivers)


def _defined(metrics: dict[str, float]) -> dict[str, float | None]:
    return {name: value if np.isfinite(value) else None for name, value in metrics.items()}
