"""Every estimator by its name."""

from collections.abc import Mapping
from typing import Any

from lgd_models.config.documents import checked, unknown
from lgd_models.errors import UsageError
from lgd_models.estimators.base import Estimator
from lgd_models.estimators.boosting import Boosting
from lgd_models.estimators.lookup import Lookup, Mean
from lgd_models.estimators.preparation import Preparation
from lgd_models.estimators.regression import BetaOls, BoxCoxOls, Ols, Ridge
from lgd_models.estimators.regression_tree import Cart, RegressionTree

__all__ = ["NAMES", "Preparation", "make_estimator"]

_FAMILIES: dict[str, type[Estimator]] = {
    "mean": Mean,
    "lookup": Lookup,
    "ols": Ols,
    "ridge": Ridge,
    "beta_ols": BetaOls,
    "box_cox_ols": BoxCoxOls,
    "regression_tree": RegressionTree,
    "cart": Cart,
    "boosting": Boosting,
}

NAMES = tuple(_FAMILIES)


def make_estimator(
    name: str,
    *,
    seed: int = 0,
    params: Mapping[str, Any] | None = None,
    preparation: Preparation | Mapping[str, Any] | None = None,
) -> Estimator:
    """An unfitted estimator. A wrong name, parameter or option is an error now, before any data is read."""
    if isinstance(preparation, Mapping):
        preparation = checked(Preparation, dict(preparation), "preparation")
    if name not in _FAMILIES:
        raise UsageError(unknown("estimator", name, NAMES))
    family = _FAMILIES[name]
    known = family().get_params(deep=False).keys() - {"seed", "preparation"}
    for key in sorted((params or {}).keys() - known):
        raise UsageError(f"{name}: {unknown('parameter', key, known)}")
    return family(seed=seed, preparation=preparation, **(params or {})).settled()
