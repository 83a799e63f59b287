"""An even average of the best few estimators, whose errors partly cancel."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from lgd_models.config.documents import unknown
from lgd_models.errors import LgdError
from lgd_models.estimators.base import AUDITION_FOLDS, FEW_CASES, Audition, Constrained, Estimator, constant
from lgd_models.estimators.boosting import Boosting
from lgd_models.estimators.forest import Forest
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.kernel import Lssvm
from lgd_models.estimators.likelihood import FractionalLogit
from lgd_models.estimators.lookup import Mean
from lgd_models.estimators.model_tree import ModelTree
from lgd_models.estimators.preparation import Preparation
from lgd_models.estimators.regression import Ols, Ridge
from lgd_models.estimators.regression_tree import Cart, RegressionTree
from lgd_models.estimators.sample import Sample, UnfitData, WrongSetting
from lgd_models.estimators.scorecard import Scorecard
from lgd_models.estimators.spline import Spline
from lgd_models.estimators.stages import Average, Stage
from lgd_models.values import Floats

FAMILIES: dict[str, Callable[..., Estimator]] = {
    "mean": Mean,
    "regression_tree": RegressionTree,
    "cart": Cart,
    "ols": Ols,
    "ridge": Ridge,
    "scorecard": Scorecard,
    "fractional_logit": FractionalLogit,
    "model_tree": ModelTree,
    "spline": Spline,
    "lssvm": Lssvm,
    "boosting": partial(Boosting, thorough=True),
    "forest": Forest,
}
"""From the easiest to explain to the hardest."""

UNCONSTRAINED = ("model_tree", "spline", "lssvm")
"""These cannot obey a monotonic constraint."""

SEATS = (("ridge", "fractional_logit"), ("scorecard",), ("lssvm",), ("boosting",), ("forest",))
"""Kinds of model that err in different ways. A blend starts with the best of each kind."""

RESERVES = ("regression_tree", "spline")
SURE = 1.5
"""A member leaves or joins only if the blend gains by this many standard errors.

Simply taking whatever scores best follows the luck of the folds, and predicts new cases worse.
"""

CONTEST_CASES = 20_000


class Contest:
    """What some estimators predict for the same held-out obligors. `errors` says why others could not."""

    def __init__(self, sample: Sample, names: Iterable[str]) -> None:
        self.sample, self._tried = sample, sample.at_most(CONTEST_CASES)
        self._seeds = [(sample.seed + more) % 2**32 for more in range(1 + (sample.size < FEW_CASES))]
        rows = np.concatenate(
            [
                test
                for seed in self._seeds
                for _, test in replace(self._tried, seed=seed).folds(AUDITION_FOLDS)
            ]
        )
        self._target = self._tried.target[rows]
        self._units = np.unique(self._tried.units[rows], return_inverse=True)[1]
        self._auditions: dict[str, Audition] = {}
        self._notes: dict[str, list[str]] = {}
        self.errors: dict[str, str] = {}
        for name in names:
            if sample.directions and name in UNCONSTRAINED:
                self.errors[name] = "It cannot obey a monotonic constraint."
            else:
                self._audition(name)

    def _audition(self, name: str) -> None:
        self._notes[name] = []
        try:
            with warnings.catch_warnings(action="ignore"):
                rounds = [
                    self._estimator(name).audition(replace(self._tried, seed=seed, notes=self._notes[name]))
                    for seed in self._seeds
                ]
        except (LgdError, ValueError, ArithmeticError) as error:
            self.errors[name] = str(error)
            return
        audition = replace(rounds[0], held_out=np.concatenate([each.held_out for each in rounds]))
        if np.isfinite(audition.held_out).all():
            self._auditions[name] = audition
        else:
            self.errors[name] = "Some of its predictions are not numbers."

    def _estimator(self, name: str) -> Estimator:
        return FAMILIES[name](seed=self.sample.seed)

    @property
    def names(self) -> list[str]:
        return list(self._auditions)

    def _squared_errors(self, members: Sequence[str]) -> Floats:
        predicted = np.mean([self._auditions[name].held_out for name in members], axis=0)
        return np.asarray(np.square(predicted - self._target))

    def rmse(self, members: Sequence[str]) -> float:
        return float(np.sqrt(self._squared_errors(members).mean()))

    def sure_gain(self, members: Sequence[str], rival: Sequence[str], standard_errors: float) -> float:
        """By how much `members` lower the mean squared error of `rival`, less so many standard errors."""
        gains = np.bincount(self._units, self._squared_errors(rival) - self._squared_errors(members))
        return float(gains.sum() - standard_errors * gains.std() * np.sqrt(len(gains))) / len(self._target)

    def seated(self) -> list[str]:
        """The blend before any member leaves or joins."""
        kinds = [[name for name in seat if name in self.names] for seat in SEATS]
        return [min(kind, key=lambda name: self.rmse([name])) for kind in kinds if kind]

    def best_few(self) -> list[str]:
        members = self.seated()
        while members:
            changes = [[name for name in members if name != gone] for gone in members if len(members) > 2]
            changes += [[*members, new] for new in RESERVES if new in self.names and new not in members]
            if not (better := [each for each in changes if self.sure_gain(each, members, SURE) > 0]):
                break
            members = min(better, key=self.rmse)
        return [name for name in FAMILIES if name in members]

    def finish(self, members: Sequence[str]) -> Formula:
        """The average of `members`, each learned from all cases."""
        formulas = {}
        for name in members:
            notes = self._notes.setdefault(name, [])
            try:
                if name in self._auditions and self._tried is self.sample:
                    formulas[name] = self._auditions[name].finish()
                else:
                    formulas[name] = self._estimator(name).learn(replace(self.sample, notes=notes))
            except UnfitData as error:
                if len(members) == 1:
                    raise
                notes.append(f"It is left out. {error}")
            self.sample.notes.extend(f"{name}: {note}" if len(members) > 1 else note for note in notes)
        return _average(formulas, self.sample)


def _average(formulas: Mapping[str, Formula], sample: Sample) -> Formula:
    if len(formulas) < 2:
        return next(iter(formulas.values()), constant(sample))
    return Average({name: Stage(formula, sample.bounds) for name, formula in formulas.items()})


@dataclass(kw_only=True, repr=False, eq=False)
class Pooled(Constrained):
    """Draws on several families. One wild driver must not mislead the regressions among them."""

    def prepared_by(self) -> Preparation:
        return super().prepared_by().model_copy(update={"guarded": True})

    def scout(self) -> Estimator:
        return Boosting(seed=self.seed)


def _listed(given: object) -> object:
    return [name.strip() for name in given.split(",")] if isinstance(given, str) else given


@dataclass(kw_only=True, repr=False, eq=False)
class Blend(Pooled):
    """`members` are chosen by cross-validation unless given."""

    members: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)] | None = None

    def _learn(self, sample: Sample) -> Formula:
        for name in self.members or ():
            if name not in FAMILIES:
                raise WrongSetting(f"members: {unknown('member', name, FAMILIES)}")
            if sample.directions and name in UNCONSTRAINED:
                raise WrongSetting(f"members: {name} cannot obey a monotonic constraint. Leave it out.")
        if self.members:
            return Contest(sample, []).finish(list(dict.fromkeys(self.members)))
        contest = Contest(sample, [*(name for seat in SEATS for name in seat), *RESERVES])
        return contest.finish(contest.best_few())
