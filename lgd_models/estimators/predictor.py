"""Models as the nightly run and the registry use them. Scoring a JSON model needs NumPy and pandas only."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, Protocol

import pandas as pd

from lgd_models.config.documents import Section, checked, unknown
from lgd_models.errors import UsageError
from lgd_models.estimators.columns import Column, Kind
from lgd_models.estimators.formula import Bounds, Categories, Formula, Name
from lgd_models.estimators.linear import Linear, LinearKeys
from lgd_models.estimators.model import Driver, Inputs, Model, Prediction
from lgd_models.estimators.points import Points, PointsKeys
from lgd_models.estimators.stages import Corrected, Mixture, Severity, Stage, StageKeys
from lgd_models.estimators.table import Table, TableKeys
from lgd_models.estimators.tree import LEAF_TAG, SPLIT_TAG, Tree, TreeKeys

__all__ = ["Prediction", "Predictor", "from_json", "to_predictor"]

MAX_DEPTH = 100


class Predictor(Protocol):
    @property
    def kind(self) -> str: ...

    @property
    def drivers(self) -> dict[str, Kind]:
        """The drivers that predictions depend on."""

    def assess(self, frame: pd.DataFrame) -> Prediction:
        """A prediction for each row. Only drivers with a flagged row are in `missing` and `unseen`."""

    def describe(self) -> str:
        """The tree, table or coefficients, for a credit officer."""

    def explain(self, row: pd.DataFrame) -> list[str]:
        """How one row's prediction comes about."""

    def to_json(self) -> dict[str, Any] | None:
        """The model file, or None for a model that has to be pickled."""


def to_predictor(fitted: Any) -> Model:
    """What scores for a fitted estimator, without the rest of what its training left."""
    model = getattr(fitted, "model_", None)
    if not isinstance(model, Model):
        raise TypeError(f"{type(fitted).__name__} is not a fitted estimator of the catalogue.")
    return model


class _Header(Section):
    format: Literal["lgd-model/1"]
    categories: dict[Name, Categories] = {}
    drivers: dict[Name, Driver] = {}
    bounds: Bounds | None = None


def from_json(document: Any, source: object) -> Model:
    """The model in a parsed model file, or an error that names `source` and the place in it."""
    if not isinstance(document, dict):
        raise UsageError(f'{source} must hold one JSON object, with "format" and "kind". Correct it.')
    _check_depth(document, source)
    header = checked(_Header, {k: v for k, v in document.items() if k in _Header.model_fields}, source)
    complete = frozenset(name for name, driver in header.drivers.items() if not driver.seen_empty)
    formula = _formula({k: v for k, v in document.items() if k not in _Header.model_fields}, source, complete)
    return Model(formula, _inputs(formula, header, source), header.bounds)


def _check_depth(document: dict[str, Any], source: object) -> None:
    level: list[Any] = [document]
    for _ in range(MAX_DEPTH):
        inner = (part.values() if isinstance(part, dict) else part for part in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise UsageError(f"{source} is nested past the limit on depth, {MAX_DEPTH}. Use a shallower tree.")


def _formula(keys: Mapping[str, Any], source: object, complete: frozenset[str]) -> Formula:
    body = {key: value for key, value in keys.items() if key != "kind"}

    def stages(roles: Iterable[str]) -> dict[str, Stage]:
        return {role: _stage(body.get(role), f"{source}, {role}", complete) for role in roles}

    readers: dict[str, tuple[Iterable[str], Callable[[], Formula]]] = {
        "tree": (TreeKeys.model_fields, lambda: Tree(checked(TreeKeys, body, source).root, complete)),
        "linear": (LinearKeys.model_fields, lambda: Linear(checked(LinearKeys, body, source))),
        "table": (TableKeys.model_fields, lambda: Table(checked(TableKeys, body, source))),
        "scorecard": (PointsKeys.model_fields, lambda: Points(checked(PointsKeys, body, source))),
        "mixture": (Mixture.roles, lambda: Mixture(stages(Mixture.roles))),
        "severity": (Severity.roles, lambda: Severity(stages(Severity.roles))),
        "corrected": (Corrected.roles, lambda: Corrected(stages(Corrected.roles))),
    }
    kind = keys.get("kind", "")
    if not isinstance(kind, str) or kind not in readers:
        raise UsageError(f"{source}, kind: {unknown('kind', kind, readers)}")
    known, read = readers[kind]
    for key in sorted(body.keys() - known):
        raise UsageError(f"{source}: {unknown('key', key, ['kind', *known, *_Header.model_fields])}")
    try:
        return read()
    except UsageError as error:
        raise UsageError(str(error).replace(f".{LEAF_TAG}", "").replace(f".{SPLIT_TAG}", "")) from None


def _stage(document: Any, source: str, complete: frozenset[str]) -> Stage:
    keys = checked(StageKeys, {} if document is None else document, source)
    return Stage(_formula(keys.formula, source, complete), keys.bounds, keys.scale, keys.shift)


def _inputs(formula: Formula, header: _Header, source: object) -> Inputs:
    uses = formula.uses()
    kinds = dict(uses) | {name: kind for name, kind in uses if kind == "number"}
    for name, driver in header.drivers.items():
        place = f"{source}, drivers.{name}"
        if name not in kinds:
            raise UsageError(f"{place}: {unknown('driver', name, kinds)}")
        if driver.kind == "category" and kinds[name] == "number":
            raise UsageError(f"{place}: the model uses this category as a number. Correct one or the other.")
        if not set(driver.pooled) <= set(header.categories.get(name, ())):
            raise UsageError(f'{place}: a pooled value is not under "categories". Add it there.')
        kinds[name] = driver.kind
    for name, known in header.categories.items():
        if kinds.get(name) == "number":
            try:
                Column.read(pd.Series(known, name=name, dtype=object), "number")
            except UsageError as error:
                raise UsageError(f"{source}, categories.{name}: {error}") from None
    listed = formula.categories if isinstance(formula, Points) else {}
    return Inputs(kinds, listed | header.categories, header.drivers).only(list(kinds))
