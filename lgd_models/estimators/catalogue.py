"""Every estimator by its name."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from lgd_models.config.documents import checked, unknown
from lgd_models.errors import UsageError
from lgd_models.estimators.auto import AUTO, Auto
from lgd_models.estimators.base import Estimator
from lgd_models.estimators.blend import Blend
from lgd_models.estimators.boosting import Boosting
from lgd_models.estimators.forest import Forest
from lgd_models.estimators.kernel import Lssvm, Svr
from lgd_models.estimators.likelihood import (
    Beta,
    FractionalLogit,
    FractionalLoglog,
    FractionalProbit,
    Robust,
    Tobit,
)
from lgd_models.estimators.lookup import Lookup, Mean
from lgd_models.estimators.model_tree import ModelTree
from lgd_models.estimators.neighbours import Knn
from lgd_models.estimators.neural_net import NeuralNet
from lgd_models.estimators.preparation import Preparation
from lgd_models.estimators.regression import BetaOls, BoxCoxOls, Ols, Ridge
from lgd_models.estimators.regression_tree import Cart, RegressionTree
from lgd_models.estimators.scorecard import Scorecard
from lgd_models.estimators.spline import Spline, SplineTree
from lgd_models.estimators.two_stage import LossThenSize, OlsThenResiduals

__all__ = ["BLACK_BOXES", "FIRST_STAGES", "NAMES", "Preparation", "make_estimator", "parameter_names"]

_FAMILIES: dict[str, type[Estimator]] = {
    "mean": Mean,
    "lookup": Lookup,
    "scorecard": Scorecard,
    "ols": Ols,
    "ridge": Ridge,
    "robust": Robust,
    "beta_ols": BetaOls,
    "box_cox_ols": BoxCoxOls,
    "beta": Beta,
    "tobit": Tobit,
    "fractional_logit": FractionalLogit,
    "fractional_loglog": FractionalLoglog,
    "fractional_probit": FractionalProbit,
    "regression_tree": RegressionTree,
    "model_tree": ModelTree,
    "cart": Cart,
    "spline": Spline,
    "spline_tree": SplineTree,
    "knn": Knn,
    "svr": Svr,
    "lssvm": Lssvm,
    "neural_net": NeuralNet,
    "boosting": Boosting,
    "forest": Forest,
    "blend": Blend,
    AUTO: Auto,
}
_FIRST_STAGES: dict[str, Callable[..., Estimator]] = {
    "logit": partial(LossThenSize, first="logit"),
    "tree": partial(LossThenSize, first="tree"),
    "ols": OlsThenResiduals,
}

NAMES = tuple(name for name in _FAMILIES if name != AUTO)
"""Those that a model can have. `auto` is known too, and chooses one of them."""

FIRST_STAGES = tuple(_FIRST_STAGES)
"""Each goes before any name, as in "logit+ols"."""

BLACK_BOXES = ("knn", "svr", "lssvm", "neural_net", "boosting", "forest", "blend")
"""The estimators that have no JSON form."""

_NOT_PARAMETERS = {"seed", "preparation", "first", "second"}


def make_estimator(
    name: str,
    *,
    seed: int = 0,
    params: Mapping[str, Any] | None = None,
    preparation: Preparation | Mapping[str, Any] | None = None,
) -> Estimator:
    """An unfitted estimator. A wrong name, parameter or option is an error now, before any data is read.

    In two stages, each of `params` goes to the stage that has it.
    """
    if isinstance(preparation, Mapping):
        preparation = checked(Preparation, dict(preparation), "preparation")
    *firsts, last = (part.strip() for part in name.split("+"))
    if len(firsts) > 1:
        raise UsageError(f'"{name}" has more than two stages. Name one or two, as in "logit+ols".')
    if firsts and firsts[0] not in _FIRST_STAGES:
        raise UsageError(f'"{name}": {unknown("first stage", firsts[0], FIRST_STAGES)}')
    if last not in _FAMILIES:
        raise UsageError(unknown("estimator", last, _FAMILIES))
    unused, known = dict(params or {}), set[str]()

    def stage(make: Callable[..., Estimator], **fixed: Any) -> Estimator:
        own = make().get_params(deep=False).keys() - _NOT_PARAMETERS
        known.update(own)
        return make(seed=seed, **fixed, **{key: unused.pop(key) for key in own & unused.keys()}).settled()

    estimator = stage(_FAMILIES[last])
    if firsts:
        estimator = stage(_FIRST_STAGES[firsts[0]], second=estimator)
    for key in sorted(unused):
        raise UsageError(f"{name}: {unknown('parameter', key, known)}")
    estimator.preparation = preparation
    return estimator


def parameter_names(name: str) -> set[str]:
    """What `params` may hold for the estimator of that name."""
    return {key.rpartition("__")[2] for key in make_estimator(name).get_params()} - _NOT_PARAMETERS
