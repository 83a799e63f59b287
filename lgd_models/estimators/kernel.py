"""Support vector machines with a Gaussian kernel (Tobback et al. 2012; Loterman 2013, 2.3)."""

import warnings
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import linalg
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVR, LinearSVR

from lgd_models.estimators.base import Estimator, NotNegative, Positive, constant
from lgd_models.estimators.design import Design
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.opaque import Opaque
from lgd_models.estimators.pruning import standardised
from lgd_models.estimators.sample import Sample
from lgd_models.values import Floats

EXACT_CASES = 3_000
"""Past this size the kernel is approximated through `CENTRES` random cases (the Nystroem method)."""

CENTRES = 400
MAX_CASES = 50_000
TUNING_CASES = 1_200


@dataclass(frozen=True)
class Expansion:
    """intercept + sum of weight * exp(-gamma * |x - centre|^2)."""

    centres: Floats
    weights: Floats
    intercept: float
    gamma: float

    def predict(self, matrix: Floats) -> Floats:
        if not len(self.centres):
            return np.full(len(matrix), self.intercept)
        return np.asarray(rbf_kernel(matrix, self.centres, gamma=self.gamma) @ self.weights + self.intercept)


@dataclass(kw_only=True, repr=False, eq=False)
class _Machine(Estimator):
    """`cost` weighs errors against smoothness, and `gamma` narrows the kernel. Both are cross-validated."""

    cost: Positive | None = None
    gamma: Positive | None = None

    title: ClassVar[str]

    def _dual(self, kernel: Floats, target: Floats, cost: float) -> tuple[Floats, float]:
        """Each case's weight, and the intercept."""
        raise NotImplementedError

    def _primal(self, features: Floats, target: Floats, cost: float) -> tuple[Floats, float]:
        raise NotImplementedError

    def _learn(self, whole: Sample) -> Formula:
        sample = whole.at_most(MAX_CASES)
        design = Design.of(sample)[0].with_plain_dummies()
        if not design.factors or sample.is_flat:
            return constant(whole)
        matrix, target = design.matrix(sample.cases), standardised(sample.target)
        cost, gamma = self._tuned(sample, design)
        title = f"{self.title} of {sample.size:,} cases (Gaussian kernel, cost {cost:g}, gamma {gamma:.3g})."
        if sample.size <= EXACT_CASES:
            weights, intercept = self._dual(rbf_kernel(matrix, gamma=gamma), target, cost)
            centres, weights = matrix[weights != 0], weights[weights != 0]
        else:
            whole.notes.append(
                f"The kernel is approximated through {CENTRES} centres, on {sample.size:,} cases."
            )
            centres = matrix[np.random.default_rng(self.seed).choice(sample.size, CENTRES, replace=False)]
            values, vectors = linalg.eigh(rbf_kernel(centres, gamma=gamma))
            whitening = vectors[:, values > 1e-8] / np.sqrt(values[values > 1e-8])
            weights, intercept = self._primal(
                rbf_kernel(matrix, centres, gamma=gamma) @ whitening, target, cost
            )
            weights = whitening @ weights
        width = max(len(centres), len(design.factors))
        return Opaque.of(title, sample, design, Expansion(centres, weights, intercept, gamma), width)

    def _tuned(self, whole: Sample, design: Design) -> tuple[float, float]:
        if self.cost and self.gamma:
            return self.cost, self.gamma
        sample = whole.at_most(TUNING_CASES)
        matrix, target = (
            design.matrix(sample.cases),
            (sample.target - whole.target.mean()) / whole.target.std(),
        )
        usual, errors = 1 / max(matrix.var(axis=0).sum(), 1e-6), {}
        for gamma in [self.gamma] if self.gamma else [0.05 * usual, 0.3 * usual, 1.5 * usual]:
            kernel = rbf_kernel(matrix, gamma=gamma)
            for cost in [self.cost] if self.cost else [0.2, 1.0, 5.0, 25.0]:
                errors[cost, float(gamma)] = 0.0
                for train, test in sample.folds(3):
                    weights, intercept = self._dual(kernel[np.ix_(train, train)], target[train], cost)
                    predicted = kernel[np.ix_(test, train)] @ weights + intercept
                    errors[cost, gamma] += np.square(predicted - target[test]).sum()
        return min(errors, key=errors.__getitem__)


@dataclass(kw_only=True, repr=False, eq=False)
class Svr(_Machine):
    """Ignores errors under `epsilon` standard deviations of the LGD, and counts the rest by their size."""

    epsilon: NotNegative = 0.5

    title = "Support vector regression"

    def _dual(self, kernel: Floats, target: Floats, cost: float) -> tuple[Floats, float]:
        machine = SVR(kernel="precomputed", C=cost, epsilon=self.epsilon).fit(kernel, target)
        weights = np.zeros(len(target))
        weights[machine.support_] = machine.dual_coef_[0]
        return weights, float(machine.intercept_[0])

    def _primal(self, features: Floats, target: Floats, cost: float) -> tuple[Floats, float]:
        machine = LinearSVR(C=cost, epsilon=self.epsilon, tol=1e-3, max_iter=300, random_state=self.seed)
        centre = features.mean(axis=0)
        with warnings.catch_warnings():
            # The last passes move the predictions by less than the approximation does.
            warnings.simplefilter("ignore", ConvergenceWarning)
            machine.fit(features - centre, target)
        return machine.coef_, float(machine.intercept_[0] - centre @ machine.coef_)


@dataclass(kw_only=True, repr=False, eq=False)
class Lssvm(_Machine):
    """Minimises |w|^2 + cost * the sum of squared errors, with an intercept that is not penalised."""

    title = "Least-squares support vector machine"

    def _dual(self, kernel: Floats, target: Floats, cost: float) -> tuple[Floats, float]:
        system = kernel + np.eye(len(target)) * max(1 / cost, 1e-9)
        ones, fitted = linalg.cho_solve(
            linalg.cho_factor(system), np.column_stack([np.ones(len(target)), target])
        ).T
        intercept = float(fitted.sum() / ones.sum())
        return fitted - intercept * ones, intercept

    def _primal(self, features: Floats, target: Floats, cost: float) -> tuple[Floats, float]:
        machine = Ridge(alpha=1 / cost, copy_X=False).fit(features, target)
        return machine.coef_, float(machine.intercept_)
