"""What the regressions share, and those fitted by least squares (Loterman 2013, 2.3)."""

import warnings
from dataclasses import dataclass, field

import numpy as np
from scipy import special, stats
from sklearn import linear_model

from lgd_models.estimators.base import Estimator, Positive, constant
from lgd_models.estimators.design import Design, independent
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.linear import ALL_DRIVERS, CONSTANT, Linear, LinearKeys, Link, WaldTest
from lgd_models.estimators.sample import Sample, UnfitData
from lgd_models.values import Floats

MAX_CLIPPING = 0.15
"""How far, on average, LGDs may have to move to lie in [0, 1]. Percentages would move much further."""

NOTABLE_BIAS = 0.05


@dataclass(frozen=True)
class Solution:
    """The constant and weights on the standardised matrix, with their covariance if it is known."""

    weights: Floats
    covariance: Floats | None = None
    link: Link = field(default_factory=Link)


@dataclass(kw_only=True, repr=False, eq=False)
class Regression(Estimator):
    """A single equation. A family supplies `_solve`, on a matrix of full rank that starts with ones."""

    def _solve(self, matrix: Floats, sample: Sample) -> Solution:
        raise NotImplementedError

    def _fractions(self, sample: Sample) -> Floats:
        return fractions(sample)

    def _design(self, sample: Sample) -> tuple[Design, Floats]:
        design, matrix = Design.of(sample)
        kept = independent(matrix.T @ matrix, max(sample.size - 2, 1))
        if left_out := [str(factor) for at, factor in enumerate(design.factors) if at not in set(kept)]:
            names = ", ".join(left_out[:5]) + (f" and {len(left_out) - 5:,} more" if left_out[5:] else "")
            sample.notes.append(f"Left out, as the data cannot tell them from other terms: {names}.")
        return design.only(kept), matrix[:, kept]

    def _learn(self, sample: Sample) -> Formula:
        design, matrix = self._design(sample)
        if self.needs_fractions and design.factors and np.ptp(self._fractions(sample)) < 1e-9:
            return constant(sample)
        while design.factors:
            with_ones = np.column_stack([np.ones(sample.size), matrix])
            solution = self._checked(with_ones, sample)
            # Every link rises, so the signs of the weights decide whether a constraint holds.
            signs = [
                0 if factor.empty else sample.directions.get(factor.feature, 0) for factor in design.factors
            ]
            agreement = solution.weights[1:] * signs
            if agreement.min() >= 0:
                return self._linear(design, with_ones, solution, sample)
            worst = int(agreement.argmin())
            sample.notes.append(f"Left out, as it would go against its constraint: {design.factors[worst]}.")
            kept = [at for at in range(len(signs)) if at != worst]
            design, matrix = design.only(kept), matrix[:, kept]
        return constant(sample)

    def _checked(self, matrix: Floats, sample: Sample) -> Solution:
        # The solvers warn of overflow and separation on their way. What counts is the result, checked here.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                solution = self._solve(matrix, sample)
            except np.linalg.LinAlgError:
                solution = Solution(np.full(matrix.shape[1], np.nan))
        if not np.isfinite(solution.weights).all():
            raise UnfitData("The regression has no finite solution. Use fewer drivers or more defaults.")
        return solution

    def _linear(self, design: Design, matrix: Floats, solution: Solution, sample: Sample) -> Linear:
        predicted = solution.link(matrix[:: sample.size // 20_000 + 1] @ solution.weights).clip(
            *sample.bounds
        )
        realised = sample.target[:: sample.size // 20_000 + 1]
        if abs(predicted.mean() - realised.mean()) > NOTABLE_BIAS * realised.std():
            sample.notes.append(
                f"On its own training data the model predicts {predicted.mean():.3f} on average, where "
                f"{realised.mean():.3f} was realised. This method does not aim at the mean: calibrate it."
            )
        errors, tests = _statistics(design, solution)
        equation, link = design.equation(solution.weights), solution.link
        return Linear(
            LinearKeys(equation=equation, link=link, cases=sample.size, std_errors=errors, wald_tests=tests)
        )


def _statistics(design: Design, solution: Solution) -> tuple[dict[str, float], list[WaldTest]]:
    covariance = solution.covariance
    if covariance is None or not np.isfinite(covariance).all():
        return {}, []
    variances = np.diag(design.unscaling @ covariance @ design.unscaling.T)
    names = [CONSTANT, *map(str, design.factors)]
    errors = {name: float(np.sqrt(v)) for name, v in zip(names, variances, strict=True) if v > 0}
    positions: dict[str, list[int]] = {}
    for at, factor in enumerate(design.factors, start=1):
        positions.setdefault(factor.feature, []).append(at)
    tests = []
    for driver, among in {**positions, ALL_DRIVERS: list(range(1, len(names)))}.items():
        weights, block = solution.weights[among], covariance[np.ix_(among, among)]
        if df := int(np.linalg.matrix_rank(block, hermitian=True)):
            statistic = float(weights @ np.linalg.pinv(block, hermitian=True) @ weights)
            p_value = float(stats.chi2.sf(statistic, df))
            tests.append(WaldTest(driver=driver, statistic=statistic, df=df, p_value=p_value))
    return errors, tests


def sandwich(information: Floats, scores: Floats, sample: Sample) -> Floats:
    """White's covariance from each case's score. Defaults of one obligor are not taken as independent."""
    obligors, codes = np.unique(sample.obligors, return_inverse=True)
    if 1 < len(obligors) < sample.size:
        scores = np.column_stack([np.bincount(codes, column) for column in scores.T])
    if not np.isfinite(information).all():
        return np.full_like(information, np.nan)
    bread = np.linalg.pinv(information, hermitian=True)
    return np.asarray(bread @ (scores.T @ scores) @ bread)


def fractions(sample: Sample, lower: float = 0.0, upper: float = 1.0) -> Floats:
    """The target, cut to [0, 1] for the methods that know no other LGDs."""
    clipped, (low, high) = sample.target.clip(lower, upper), sample.bounds
    if np.abs(clipped - sample.target).mean() > MAX_CLIPPING * (upper - lower):
        raise UnfitData(
            f"This estimator needs LGDs from {lower:g} to {upper:g}, and these run from {low:.4g} to "
            f"{high:.4g}. Give fractions, not percentages or amounts, or use another estimator."
        )
    if moved := int((clipped != sample.target).sum()):
        sample.notes.append(
            f"LGDs outside [{lower:g}, {upper:g}] were cut to it: {moved:,} of {sample.size:,}."
        )
    return clipped


def open_fractions(sample: Sample) -> Floats:
    """The target inside (0, 1): where it touches an end, (y * (n - 1) + 1/2) / n."""
    target = fractions(sample)
    touches = target.min() < 1e-12 or target.max() > 1 - 1e-12
    return (target * (sample.size - 1) + 0.5) / sample.size if touches else target


def least_squares(matrix: Floats, target: Floats, sample: Sample, link: Link) -> Solution:
    gram = matrix.T @ matrix
    weights = np.linalg.solve(gram, matrix.T @ target).astype(np.float64)
    return Solution(weights, sandwich(gram, matrix * (target - matrix @ weights)[:, None], sample), link)


@dataclass(kw_only=True, repr=False, eq=False)
class Ols(Regression):
    """Ordinary least squares."""

    extrapolates = True

    def _solve(self, matrix: Floats, sample: Sample) -> Solution:
        return least_squares(matrix, sample.target, sample, Link())


@dataclass(kw_only=True, repr=False, eq=False)
class Ridge(Regression):
    """Least squares with a penalty on standardised weights, by default the best when leaving one out."""

    extrapolates = True

    alpha: Positive | None = None

    def _design(self, sample: Sample) -> tuple[Design, Floats]:
        return Design.of(sample)

    def _solve(self, matrix: Floats, sample: Sample) -> Solution:
        alphas = sample.size * np.geomspace(1e-6, 100, 25)
        solver = linear_model.Ridge(alpha=self.alpha) if self.alpha else linear_model.RidgeCV(alphas=alphas)
        solver.fit(matrix[:, 1:], sample.target)
        return Solution(np.array([solver.intercept_, *solver.coef_]))


@dataclass(kw_only=True, repr=False, eq=False)
class BetaOls(Regression):
    """Least squares on N^-1(Beta(y; a, b)), with a and b by the method of moments."""

    needs_fractions = True

    def _solve(self, matrix: Floats, sample: Sample) -> Solution:
        target = open_fractions(sample)
        mean = target.mean()
        precision = mean * (1 - mean) / target.var() - 1
        a, b = float(mean * precision), float((1 - mean) * precision)
        normal = special.ndtri(special.betainc(a, b, target).clip(1e-12, 1 - 1e-12))
        return least_squares(matrix, normal, sample, Link(name="beta", parameters={"a": a, "b": b}))


@dataclass(kw_only=True, repr=False, eq=False)
class BoxCoxOls(Regression):
    """Least squares on ((y + shift)^power - 1) / power.

    The default power is that whose predictions, transformed back, have the lowest squared error.
    """

    power: float | None = None
    shift: float | None = None

    def _solve(self, matrix: Floats, sample: Sample) -> Solution:
        low, high = sample.bounds
        shift = self.shift if self.shift is not None else 0.0 if low > 0 else 0.01 * (high - low) - low
        if low + shift <= 0:
            raise UnfitData(f"The lowest LGD is {low:.4g}, and with shift it must be above 0. Raise shift.")
        projection = np.linalg.solve(matrix.T @ matrix, matrix.T)

        def link(power: float) -> Link:
            return Link(name="box_cox", parameters={"power": power, "shift": shift})

        def error(power: float) -> float:
            score = matrix @ (projection @ special.boxcox(sample.target + shift, power))
            return float(
                np.nan_to_num(np.square(link(power)(score).clip(low, high) - sample.target).sum(), nan=np.inf)
            )

        power = self.power if self.power is not None else min((np.arange(-8, 13) / 4).tolist(), key=error)
        return least_squares(matrix, special.boxcox(sample.target + shift, power), sample, link(power))
