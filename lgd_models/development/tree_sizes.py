"""What a tree that is small enough to read would cost in accuracy."""

from collections.abc import Sequence

import numpy as np

from lgd_models.development.evidence import Recipe, SmallTree
from lgd_models.development.folds import grouped_folds, out_of_fold
from lgd_models.development.training_set import TrainingSet
from lgd_models.estimators.base import Estimator
from lgd_models.estimators.regression_tree import PrunedTree, RegressionTree
from lgd_models.values import Floats, Ints

SIZES = (8, 16, 32)


def beside_small_trees(
    estimator: Estimator, data: TrainingSet, obligors: Ints, recipe: Recipe
) -> tuple[Floats, list[SmallTree]]:
    """The estimator's out-of-fold predictions, and the errors of small trees on the same folds."""
    if isinstance(estimator, PrunedTree):
        own, *small = _out_of_fold(estimator, [estimator.max_leaves, *SIZES], data, obligors, recipe)
    else:
        own = out_of_fold(
            estimator, data.drivers, data.realised, obligors, folds=recipe.folds, seed=recipe.seed
        )
        small = list(_out_of_fold(_stand_in(estimator, len(data)), SIZES, data, obligors, recipe))
    errors = np.sqrt(np.square(np.array(small) - data.realised).mean(axis=1))
    return own, [SmallTree(max_leaves=size, rmse=rmse) for size, rmse in zip(SIZES, errors, strict=True)]


def _out_of_fold(
    tree: PrunedTree, sizes: Sequence[int | None], data: TrainingSet, obligors: Ints, recipe: Recipe
) -> Floats:
    """A row of predictions for each size."""
    predicted = np.empty((len(sizes), len(data)))
    for fold in grouped_folds(len(data), obligors, folds=recipe.folds, seed=recipe.seed):
        taught, held = data.drivers.iloc[fold.train], data.drivers.iloc[fold.test]
        models = tree.of_sizes(sizes, taught, data.realised[fold.train], obligors[fold.train])
        predicted[:, fold.test] = [model.assess(held).values for model in models]
    return predicted


def _stand_in(estimator: Estimator, cases: int) -> RegressionTree:
    """Beside another family: a tree with its constraints, whose pruning and smoothing alone are tuned."""
    return RegressionTree(
        seed=estimator.seed,
        preparation=estimator.prepared_by().model_copy(update={"forward_selection": False}),
        monotonic=dict(estimator.directions()),
        criterion="variance",
        min_leaf=max(round(np.sqrt(cases) / 2), 1),
    )
