"""Regressions that are solved by iteration: robust, fractional (Bastos 2009), beta and Tobit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import optimize, special

from lgd_models.estimators.linear import Link, LinkName
from lgd_models.estimators.regression import (
    Regression,
    Solution,
    fractions,
    least_squares,
    open_fractions,
    sandwich,
)
from lgd_models.estimators.sample import Sample, UnfitData, WrongSetting
from lgd_models.values import Floats

# statsmodels takes a second to import, so each `_solve` imports its own part.

UNSETTLED = "The fit did not settle. A category or a range may hold only one LGD: check the weights."


@dataclass(kw_only=True, repr=False, eq=False)
class Robust(Regression):
    """Huber's M-estimator, which gives less weight to outlying LGDs."""

    extrapolates = True

    def _solve(self, matrix: Floats, sample: Sample) -> Solution:
        from statsmodels.robust.norms import HuberT
        from statsmodels.robust.robust_linear_model import RLM

        plain = least_squares(matrix, sample.target, sample, Link())
        if np.median(np.abs(sample.target - matrix @ plain.weights)) < 1e-9 * sample.target.std():
            return plain
        norm = HuberT()
        fitted = RLM(sample.target, matrix, norm).fit(start_params=plain.weights, conv="coefs", tol=1e-6)
        scaled = fitted.resid / fitted.scale
        information = (matrix.T * norm.psi_deriv(scaled)) @ matrix / fitted.scale
        return Solution(fitted.params, sandwich(information, matrix * norm.psi(scaled)[:, None], sample))


@dataclass(kw_only=True, repr=False, eq=False)
class FractionalLogit(Regression):
    """E(y | x) = G(x b) by Bernoulli quasi-likelihood, which allows LGDs of exactly 0 and 1."""

    needs_fractions = True
    link: ClassVar[LinkName] = "logit"

    def _solve(self, matrix: Floats, sample: Sample) -> Solution:
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM

        links = {
            "logit": families.links.Logit,
            "loglog": families.links.LogLog,
            "probit": families.links.Probit,
        }
        target = fractions(sample)
        model = GLM(target, matrix, families.Binomial(links[self.link]()), hasconst=True)
        start = np.zeros(matrix.shape[1])
        start[0] = model.family.link(target.mean())
        weights = _climbed(
            lambda b: model.loglike(b, 1.0),
            model.score,
            lambda b: model.hessian(b, observed=False),
            start,
            sample,
        )
        covariance = sandwich(-model.hessian(weights, observed=True), model.score_obs(weights), sample)
        return Solution(weights, covariance, Link(name=self.link))


@dataclass(kw_only=True, repr=False, eq=False)
class FractionalLoglog(FractionalLogit):
    """Fractional regression with G(z) = exp(-exp(-z))."""

    link = "loglog"


@dataclass(kw_only=True, repr=False, eq=False)
class FractionalProbit(FractionalLogit):
    """Fractional regression with the normal distribution as G."""

    link = "probit"


@dataclass(kw_only=True, repr=False, eq=False)
class Beta(Regression):
    """y ~ Beta with a logit link for its mean and one precision, by maximum likelihood."""

    needs_fractions = True

    def _solve(self, matrix: Floats, sample: Sample) -> Solution:
        from statsmodels.othermod.betareg import BetaModel

        target = open_fractions(sample)
        model = BetaModel(target, matrix)
        start = np.zeros(matrix.shape[1] + 1)
        mean = target.mean()
        start[[0, -1]] = special.logit(mean), np.log(mean * (1 - mean) / target.var() - 1)
        best = _climbed(model.loglike, model.score, lambda b: model.hessian(b, observed=False), start, sample)
        covariance = sandwich(-model.hessian(best, observed=True), model.score_obs(best), sample)
        return Solution(best[:-1], covariance[:-1, :-1], Link(name="logit"))


@dataclass(kw_only=True, repr=False, eq=False)
class Tobit(Regression):
    """A normal latent LGD, seen only between `lower` and `upper`. It predicts the censored mean."""

    lower: float = 0.0
    upper: float = 1.0

    needs_fractions = True

    def _fractions(self, sample: Sample) -> Floats:
        if self.lower >= self.upper:
            raise WrongSetting("tobit: lower must be below upper. Swap them.")
        return fractions(sample, self.lower, self.upper)

    def _solve(self, matrix: Floats, sample: Sample) -> Solution:
        target = self._fractions(sample)
        side = (target <= self.lower).astype(float) - (target >= self.upper)
        if side.all():
            raise UnfitData("Tobit needs some LGDs between its limits, and has none. Use fractional_logit.")
        # In Olsen's (1978) parameters, b / sigma and 1 / sigma, the likelihood has a single peak.
        likelihood = _Censored(np.column_stack([-matrix, target]), side)
        start = np.zeros(matrix.shape[1] + 1)
        start[[0, -1]] = np.array([target.mean(), 1]) / target.std()
        best = _climbed(likelihood.value, likelihood.slope, likelihood.curvature, start, sample)
        sigma = float(1 / best[-1])
        change = np.column_stack([np.eye(len(best) - 1) * sigma, -best[:-1] * sigma**2])
        covariance = (
            change @ sandwich(-likelihood.curvature(best), likelihood.scores(best), sample) @ change.T
        )
        link = Link(name="tobit", parameters={"sigma": sigma, "lower": self.lower, "upper": self.upper})
        return Solution(best[:-1] * sigma, covariance, link)


@dataclass(frozen=True)
class _Censored:
    """The Tobit log-likelihood. `matrix @ at` is the standardised residual; `side` is 1 at the lower limit,
    -1 at the upper and 0 between."""

    matrix: Floats
    side: Floats

    def value(self, at: Floats) -> float:
        z = self.matrix @ at
        return float(np.where(self.side, special.log_ndtr(self.side * z), np.log(at[-1]) - z**2 / 2).sum())

    def _slopes(self, at: Floats) -> tuple[Floats, Floats]:
        """The first and second derivatives of each case's term by its residual."""
        z = self.matrix @ at
        mills = self.side * np.exp(-(z**2) / 2 - special.log_ndtr(self.side * z)) / np.sqrt(2 * np.pi)
        return np.where(self.side, mills, -z), np.where(self.side, -mills * (z + mills), -1)

    def scores(self, at: Floats) -> Floats:
        scores = self.matrix * self._slopes(at)[0][:, None]
        scores[:, -1] += (self.side == 0) / at[-1]
        return scores

    def slope(self, at: Floats) -> Floats:
        return np.asarray(self.scores(at).sum(axis=0))

    def curvature(self, at: Floats) -> Floats:
        hessian = (self.matrix.T * self._slopes(at)[1]) @ self.matrix
        hessian[-1, -1] -= (self.side == 0).sum() / at[-1] ** 2
        return hessian


def _climbed(
    value: Callable[[Floats], float],
    slope: Callable[[Floats], Floats],
    curvature: Callable[[Floats], Floats],
    start: Floats,
    sample: Sample,
) -> Floats:
    """The peak of a log-likelihood. A trust region holds where statsmodels' own steps overshoot, as they
    do when a category holds only LGDs of 0."""

    def loss(at: Floats) -> float:
        mean = -value(at) / sample.size
        return mean if np.isfinite(mean) else np.inf

    def of_loss(derivative: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        return lambda at: np.nan_to_num(-derivative(at) / sample.size, posinf=0, neginf=0)

    result = optimize.minimize(
        loss,
        start,
        jac=of_loss(slope),
        hess=of_loss(curvature),
        method="trust-exact",
        options={"gtol": 1e-9, "maxiter": 100},
    )
    if np.abs(result.jac).max() > 1e-5:
        sample.notes.append(UNSETTLED)
    return np.asarray(result.x)
