"""What all estimators share: checking the data, preparing it, and predicting through a `Model`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self, get_type_hints

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, create_model
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
from threadpoolctl import ThreadpoolController

from lgd_models.config.documents import checked
from lgd_models.errors import UsageError
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.model import LARGEST_NUMBER, Model
from lgd_models.estimators.preparation import Preparation, learn_inputs
from lgd_models.estimators.sample import Sample, UnfitData, WrongSetting
from lgd_models.estimators.tree import Leaf, Tree
from lgd_models.values import Floats, Ints

Whole = Annotated[int, Field(ge=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]

_DIRECTIONS = {"increasing": 1, "decreasing": -1, "1": 1, "+1": 1, "-1": -1}
Direction = Annotated[Literal[1, -1], BeforeValidator(lambda given: _DIRECTIONS.get(str(given), given))]

THREADED_CASES = 50_000
"""On fewer cases threads mostly wait for each other, and far longer on a busy machine."""

SELECTION_CASES = 5_000
SELECTION_GAIN = 0.001
"""Forward selection stops when no driver lowers the RMSE by this share."""


AUDITION_FOLDS = 4
FEW_CASES = 500
"""With fewer, the luck of one division into folds would decide a comparison."""


@dataclass(frozen=True)
class Audition:
    """`held_out` predicts the test rows of the sample's AUDITION_FOLDS. `finish` learns from all cases."""

    held_out: Floats
    finish: Callable[[], Formula]


@dataclass(kw_only=True, repr=False, eq=False)
class Estimator(RegressorMixin, BaseEstimator):
    """A regressor on frames with categories and missing values. A family supplies `_learn`.

    After `fit`, `model_` is what scores and is stored, and `notes_` lists what a modeller should know.
    """

    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    preparation: Preparation | None = None

    needs_fractions: ClassVar[bool] = False
    """Whether the target must lie in [0, 1]. The link then bounds the predictions."""
    extrapolates: ClassVar[bool] = False
    """Whether, as a whole model, it gives its equation's raw value. The policy bounds that in any case."""

    def _learn(self, sample: Sample) -> Formula:
        raise NotImplementedError

    def learn(self, sample: Sample) -> Formula:
        return constant(sample) if sample.is_flat else self._learn(sample)

    def bounds(self, sample: Sample) -> tuple[float, float] | None:
        """No prediction leaves the range of the LGDs that were learned from."""
        return None if self.needs_fractions else sample.bounds

    def settled(self) -> Self:
        """A copy with its parameters checked and converted, so that "5" from a command line is 5."""
        try:
            given = checked(_parameters(type(self)), self.get_params(deep=False), "estimator")
        except UsageError as error:
            raise WrongSetting(str(error)) from None
        return type(self)(**dict(given))

    def named_drivers(self) -> list[str]:
        """The drivers that parameters refer to."""
        return list(self.directions())

    def directions(self) -> Mapping[str, Direction]:
        """The monotonic constraints that bind the whole model."""
        return {}

    def prepared_by(self) -> Preparation:
        return self.preparation or Preparation()

    def scout(self) -> "Estimator":
        """The estimator whose errors guide forward selection."""
        return self

    def audition(self, sample: Sample) -> "Audition":
        """Learns roughly from each fold, for a comparison with other estimators."""
        held_out = []
        for train, test in sample.trials(AUDITION_FOLDS):
            held_out.append(self.learn(replace(train, hurried=True)).evaluate(test.cases).clip(*train.bounds))
        return Audition(np.concatenate(held_out), lambda: self.learn(sample))

    def fit(self, X: Any, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Learns realised LGDs `y`. `groups` are the obligors, whom no inner fold splits."""
        learner = self.settled()
        sample = learner._sample(self._frame(X, reset=True), y, groups)
        with _threads().limit(limits=1 if sample.size < THREADED_CASES else None):
            sample = learner._narrowed(sample)
            self.model_ = learner._model(self._fitted(learner, sample), sample)
        self.notes_ = list(dict.fromkeys(sample.notes))
        return self

    def _narrowed(self, sample: Sample) -> Sample:
        wanted = self.prepared_by().forward_selection and not sample.is_flat
        return _selected(self.scout(), sample) if wanted else sample

    def _model(self, formula: Formula, sample: Sample) -> Model:
        bounds = None if self.extrapolates and not self.prepared_by().guarded else self.bounds(sample)
        return Model(formula, sample.inputs.only(list(dict(formula.uses()))), bounds)

    def _sample(self, frame: pd.DataFrame, y: ArrayLike, groups: ArrayLike | None) -> Sample:
        preparation, notes = self.prepared_by(), list[str]()
        for name in sorted(set(self.named_drivers()) - set(frame.columns)):
            raise WrongSetting(f'A parameter names "{name}", which is not a driver. Add it, or correct it.')
        target, obligors = _target(y, len(frame)), _obligors(groups, len(frame))
        inputs = learn_inputs(frame, preparation, notes, self.directions())
        cases, rows, ordered = inputs.read(frame)[0], np.arange(len(frame)), frozenset(preparation.ordered)
        for name in self.directions():
            if inputs.kinds.get(name) == "category" and name not in ordered:
                raise WrongSetting(
                    f'"{name}" has categories with no order, so it cannot be monotonic. Order it.'
                )
        sample = Sample(cases, inputs, target, obligors, rows, ordered, self.seed, notes=notes)
        if sample.is_flat:
            notes.append("The LGDs are all equal, or no driver has values, so the model is a constant.")
        return replace(sample, directions=self.directions())

    def _fitted(self, learner: Self, sample: Sample) -> Formula:
        """The last step of `fit`, where a family may keep more than the model."""
        return learner.learn(sample)

    def predict(self, X: Any) -> Floats:
        check_is_fitted(self, "model_")
        return self.model_.assess(self._frame(X, reset=False)).values

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        if not isinstance(X, pd.DataFrame):
            array = validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan")
            names = getattr(self, "feature_names_in_", [f"x{i}" for i in range(array.shape[1])])
            return pd.DataFrame(array, columns=names)
        frame = X.rename(columns=str)
        for name in frame.columns[frame.columns.duplicated() | (frame.columns.astype(str).str.strip() == "")]:
            raise WrongSetting(f'The driver name "{name}" is empty or given twice. Name each driver once.')
        if reset:
            self.n_features_in_, self.feature_names_in_ = frame.shape[1], frame.columns.to_numpy(dtype=object)
        return frame

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


@dataclass(kw_only=True, repr=False, eq=False)
class Constrained(Estimator):
    """`monotonic` gives, for numbers and ordered drivers, 1 if the LGD may only rise and -1 if only fall."""

    monotonic: dict[str, Direction] | None = None

    def directions(self) -> Mapping[str, Direction]:
        return self.monotonic or {}


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


def constant(sample: Sample) -> Tree:
    return Tree(Leaf(value=float(sample.target.mean()), cases=sample.size))


def held_out_error(formula: Formula, train: Sample, test: Sample) -> float:
    """The sum of squared errors on `test`, with the bounds that a model of `train` would have."""
    return float(np.square(np.clip(formula.evaluate(test.cases), *train.bounds) - test.target).sum())


def _parameters(family: type[Estimator]) -> type[BaseModel]:
    hints = get_type_hints(family, include_extras=True)
    declared: dict[str, Any] = {field.name: (hints[field.name], ...) for field in fields(family)}
    config = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
    return create_model("Parameters", __config__=config, **declared)


def _target(y: ArrayLike | None, rows: int) -> Floats:
    if y is None:
        raise UnfitData("Learning requires y to be passed, but the target y is None.")
    given = pd.Series(column_or_1d(np.asarray(y), warn=True))
    if len(given) != rows:
        raise UnfitData(f"There are {rows:,} rows of drivers and {len(given):,} LGDs. Give one for each.")
    if rows < 2:
        raise UnfitData(f"A model cannot be learned from {rows} sample{'s' * (rows != 1)}. Add defaults.")
    target: Floats = pd.to_numeric(given, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    if len(bad := np.flatnonzero(~(np.abs(target) <= LARGEST_NUMBER))):
        raise UnfitData(
            f'The target in row {bad[0] + 1:,} is "{given.iloc[bad[0]]}", not a usable number '
            f"({len(bad):,} such in all). Correct it, or leave the row out."
        )
    return target


def _obligors(groups: ArrayLike | None, rows: int) -> Ints:
    if groups is None:
        return np.arange(rows)
    names = pd.Series(np.asarray(groups, dtype=object))
    if len(names) != rows:
        raise UnfitData(f"There are {rows:,} rows of drivers and {len(names):,} obligors. Give one for each.")
    codes = pd.factorize(names.mask(names.isin([""])))[0]
    return np.where(codes < 0, rows + np.arange(rows), codes)


def _selected(learner: Estimator, sample: Sample) -> Sample:
    """Forward selection (Moura 2012): adds the driver that most lowers the estimator's own held-out error."""
    trials = [
        (replace(train, hurried=True), test) for train, test in sample.at_most(SELECTION_CASES).trials(3)
    ]

    def error(names: list[str]) -> float:
        fits = ((learner.learn(train.only(names)), train, test) for train, test in trials)
        return float(np.sqrt(sum(held_out_error(*fit) for fit in fits)))

    chosen: list[str] = []
    lowest = error(chosen)
    while errors := {name: error([*chosen, name]) for name in sample.inputs.kinds if name not in chosen}:
        best = min(errors, key=errors.__getitem__)
        if errors[best] >= lowest * (1 - SELECTION_GAIN):
            break
        chosen, lowest = [*chosen, best], errors[best]
    sample.notes.append(f"Forward selection kept {', '.join(chosen) or 'no driver'}.")
    return sample.only(chosen)
