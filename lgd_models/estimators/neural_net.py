"""A multilayer perceptron with one hidden layer, by scikit-learn (Loterman 2013, 2.3)."""

import warnings
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from lgd_models.estimators.base import Estimator, Positive, constant
from lgd_models.estimators.design import Design
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.opaque import Opaque
from lgd_models.estimators.pruning import standardised
from lgd_models.estimators.sample import Sample
from lgd_models.values import Floats

PENALTIES = (30.0, 10.0, 3.0, 0.3)
TUNING_CASES = 10_000


@dataclass(kw_only=True, repr=False, eq=False)
class NeuralNet(Estimator):
    """`penalty` is on the squared weights. By default it is chosen on held-out obligors."""

    neurons: Annotated[int, Field(ge=1, le=500)] = 12
    penalty: Positive | None = None
    iterations: Annotated[int, Field(ge=1)] = 200

    def _learn(self, sample: Sample) -> Formula:
        design = Design.of(sample)[0].with_plain_dummies()
        if not design.factors:
            return constant(sample)
        penalty = self.penalty or self._best_penalty(sample, design)
        network = self._network(design.matrix(sample.cases), standardised(sample.target), penalty)
        title = f"A neural network of {sample.size:,} cases ({self.neurons} neurons, penalty {penalty:g})."
        return Opaque.of(title, sample, design, network, len(design.factors) + self.neurons)

    def _best_penalty(self, whole: Sample, design: Design) -> float:
        sample = whole.at_most(TUNING_CASES)
        matrix, target = (
            design.matrix(sample.cases),
            (sample.target - whole.target.mean()) / whole.target.std(),
        )
        folds = list(sample.folds(3))[: 1 if sample.size > 2_000 else None]

        def error(penalty: float) -> float:
            fits = ((self._network(matrix[train], target[train], penalty), test) for train, test in folds)
            return sum(float(np.square(net.predict(matrix[test]) - target[test]).sum()) for net, test in fits)

        return min(PENALTIES, key=error)

    def _network(self, matrix: Floats, target: Floats, penalty: float) -> Any:
        network = MLPRegressor(
            hidden_layer_sizes=(self.neurons,),
            activation="tanh",
            solver="lbfgs",
            alpha=penalty,
            max_iter=self.iterations,
            random_state=self.seed,
        )
        with warnings.catch_warnings():
            # Stopping after `iterations` is meant: it also guards against overfitting.
            warnings.simplefilter("ignore", ConvergenceWarning)
            return network.fit(matrix, target)
