"""Estimators in two stages, around any other (Alons 2013, 4.2.4; Loterman 2013, 2.3)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from lgd_models.estimators.base import Direction, Estimator, constant
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.likelihood import FractionalLogit
from lgd_models.estimators.regression import Ols
from lgd_models.estimators.regression_tree import RegressionTree
from lgd_models.estimators.sample import Sample, WrongSetting
from lgd_models.estimators.stages import Corrected, Mixture, Severity, Stage
from lgd_models.values import Mask, rounded


@dataclass(kw_only=True, repr=False, eq=False)
class _Around(Estimator):
    """The seed and preparation are the whole's: those of `second` are not read. Its constraints bind all."""

    second: Estimator | None = None

    def named_drivers(self) -> list[str]:
        return self._second.named_drivers()

    def directions(self) -> Mapping[str, Direction]:
        return self._second.directions()

    @property
    def _second(self) -> Estimator:
        return (self.second or Ols()).settled()

    def _stage(self, estimator: Estimator, sample: Sample, title: str) -> Stage:
        part = replace(sample, notes=[])
        stage = Stage(estimator.learn(part), estimator.bounds(part))
        sample.notes.extend(f"{title}: {note}" for note in part.notes)
        return stage


@dataclass(kw_only=True, repr=False, eq=False)
class LossThenSize(_Around):
    """The chance of an LGD above `no_loss`, by a logit or a tree, and its size by `second`.

    With three `classes`, a loss is total (from `total_loss` up) or partial, and `second` sizes the partial.
    """

    first: Literal["logit", "tree"] = "logit"
    classes: Annotated[int, Field(ge=2, le=3)] = 2
    no_loss: float = 0.0
    total_loss: float = 1.0

    def _learn(self, sample: Sample) -> Formula:
        if self.classes == 3 and self.no_loss >= self.total_loss:
            raise WrongSetting("no_loss must be below total_loss. Correct one of them.")
        loss = rounded(sample.target) > self.no_loss
        if loss.all() or not loss.any():
            sample.notes.append(
                f"{'Every' if loss.all() else 'No'} LGD is above no_loss = {self.no_loss:g}, "
                "so there is no stage for the chance of a loss."
            )
            return self._size(sample).formula
        losses, rest = sample.take(np.flatnonzero(loss)), sample.take(np.flatnonzero(~loss))
        chance = self._chance(sample, loss)
        return Mixture({"chance": chance, "loss": self._size(losses), "no_loss": Stage(constant(rest))})

    def _size(self, losses: Sample) -> Stage:
        total = rounded(losses.target) >= self.total_loss
        if self.classes == 2 or total.all() or not total.any():
            return self._stage(self._second, losses, "Size of the loss")
        stages = {
            "share": self._chance(losses, total),
            "total": Stage(constant(losses.take(np.flatnonzero(total)))),
            "partial": self._stage(
                self._second, losses.take(np.flatnonzero(~total)), "Size of a partial loss"
            ),
        }
        return Stage(Severity(stages))

    def _chance(self, sample: Sample, outcome: Mask) -> Stage:
        classifier = FractionalLogit() if self.first == "logit" else RegressionTree()
        return self._stage(classifier, replace(sample, target=outcome.astype(np.float64)), "Chance")


@dataclass(kw_only=True, repr=False, eq=False)
class OlsThenResiduals(_Around):
    """Least squares, and `second` on what it leaves unexplained."""

    def _learn(self, sample: Sample) -> Formula:
        base = self._stage(Ols(), sample, "Least squares")
        residuals = sample.target - base.evaluate(sample.cases)
        if np.ptp(residuals) <= 1e-9 * np.ptp(sample.target):
            return base.formula
        # A method for fractions gets the residuals stretched over [0, 1].
        shift, scale = (residuals.min(), np.ptp(residuals)) if self._second.needs_fractions else (0, 1)
        stage = self._stage(self._second, replace(sample, target=(residuals - shift) / scale), "Residuals")
        return Corrected({"base": base, "correction": replace(stage, scale=float(scale), shift=float(shift))})
