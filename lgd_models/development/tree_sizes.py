"""What a tree that is small enough to read would cost in accuracy."""

import numpy as np

from lgd_models.development.evidence import Recipe, SmallTree
from lgd_models.development.folds import grouped_folds
from lgd_models.development.training_set import TrainingSet
from lgd_models.estimators.base import Estimator
from lgd_models.estimators.regression_tree import PrunedTree, RegressionTree
from lgd_models.values import Ints

SIZES = (8, 16, 32)


def small_trees(estimator: Estimator, data: TrainingSet, obligors: Ints, recipe: Recipe) -> list[SmallTree]:
    """Their errors on the folds of the model's own, with its preparation and constraints."""
    tree = estimator if isinstance(estimator, PrunedTree) else _stand_in(estimator, len(data))
    squares = np.zeros(len(SIZES))
    for fold in grouped_folds(len(data), obligors, folds=recipe.folds, seed=recipe.seed):
        taught, held = data.drivers.iloc[fold.train], data.drivers.iloc[fold.test]
        models = tree.of_sizes(SIZES, taught, data.realised[fold.train], obligors[fold.train])
        squares += [np.square(model.assess(held).values - data.realised[fold.test]).sum() for model in models]
    errors = np.sqrt(squares / len(data))
    return [SmallTree(max_leaves=size, rmse=rmse) for size, rmse in zip(SIZES, errors, strict=True)]


def _stand_in(estimator: Estimator, cases: int) -> RegressionTree:
    """Beside a model of another family, a tree with only its pruning and smoothing tuned."""
    return RegressionTree(
        seed=estimator.seed,
        preparation=estimator.prepared_by().model_copy(update={"forward_selection": False}),
        monotonic=dict(estimator.directions()),
        criterion="variance",
        min_leaf=max(round(np.sqrt(cases) / 2), 1),
    )
