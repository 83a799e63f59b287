"""A random forest of scikit-learn's trees, drawn by obligor and shrunk as far as held-out cases ask."""

import math
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
from sklearn import config_context
from sklearn.tree import DecisionTreeRegressor

from lgd_models.estimators.base import Constrained, NotNegative, Whole
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.opaque import Opaque
from lgd_models.estimators.pruning import standardised
from lgd_models.estimators.ranks import Ranks
from lgd_models.estimators.sample import Sample
from lgd_models.values import Floats, Ints, rounded

SHRINKAGES = (0.0, 2.0, 5.0, 12.0, 30.0, 80.0, 200.0, 600.0)
HURRIED_TREES = 40
DRAWN_CASES = 20_000
"""A tree learns from about this many cases at most."""

KINDS = (("best", 0.33), ("random", 0.6))
"""The trees take turns in how they find a cut, and among what share of the columns."""


@dataclass(frozen=True)
class Votes:
    """Each tree, with the value of its nodes."""

    trees: list[tuple[DecisionTreeRegressor, Floats]]

    def predict(self, matrix: Floats) -> Floats:
        narrow, total = np.ascontiguousarray(matrix, dtype=np.float32), np.zeros(len(matrix))
        for tree, values in self.trees:
            total += values[tree.apply(narrow, check_input=False)]
        return total / len(self.trees)


@dataclass(kw_only=True, repr=False, eq=False)
class Forest(Constrained):
    """The mean of `trees`, half of which cut at random thresholds, which makes the whole smoother.

    Each step down a tree counts n / (n + `shrinkage`) times, for the n cases above it (Agarwal et al. 2022).
    By default that is what best predicts each obligor from the trees that did not draw it.
    """

    trees: Whole = 200
    min_leaf: Whole | None = None
    shrinkage: NotNegative | None = None

    def _learn(self, sample: Sample) -> Formula:
        encoding, target, units = Ranks.of(sample), standardised(sample.target), sample.units
        matrix = np.ascontiguousarray(encoding.matrix(sample.cases), dtype=np.float32)
        shrinkages = np.array(SHRINKAGES if self.shrinkage is None else [self.shrinkage])
        count = min(self.trees, HURRIED_TREES) if sample.hurried else self.trees
        min_leaf = self.min_leaf or max(round(np.sqrt(min(sample.size, DRAWN_CASES)) / 16), 1)
        generator, grown = np.random.default_rng(sample.seed), []
        votes, voters = np.zeros((sample.size, len(shrinkages))), np.zeros(sample.size)
        for splitter, share in islice(cycle(KINDS), count):
            weights = _drawn(units, generator)
            tree = DecisionTreeRegressor(
                splitter=splitter,
                max_features=share,
                min_samples_leaf=min_leaf,
                monotonic_cst=encoding.directions(sample) if sample.directions else None,
                random_state=int(generator.integers(2**32)),
            )
            # On a small sample, scikit-learn's checks take longer than the tree.
            with config_context(skip_parameter_validation=True):
                tree.fit(matrix, target, sample_weight=weights, check_input=False)
            values, unseen = _shrunk(tree, shrinkages), np.flatnonzero(weights == 0)[:DRAWN_CASES]
            votes[unseen] += values[tree.apply(matrix[unseen], check_input=False)]
            voters[unseen] += 1
            grown.append((tree, values))
        judged = voters > 0
        best = np.square(votes[judged] / voters[judged, None] - target[judged, None]).sum(axis=0).argmin()
        forest = Votes([(tree, rounded(values[:, best])) for tree, values in grown])
        title = f"A random forest: {count:,} trees, shrinkage {shrinkages[best]:g}, {sample.size:,} cases."
        return Opaque.of(title, sample, encoding, forest, 2 * matrix.shape[1])


def _drawn(units: Ints, generator: np.random.Generator) -> Floats:
    """How often each case counts in one tree. An obligor is drawn with all its defaults."""
    obligors = int(units.max()) + 1
    draws = generator.integers(obligors, size=math.ceil(obligors * min(DRAWN_CASES / len(units), 1)))
    return np.bincount(draws, minlength=obligors)[units].astype(np.float64)


def _shrunk(tree: DecisionTreeRegressor, shrinkages: Floats) -> Floats:
    """Each node's value (rows) at each shrinkage (columns).

    This equals an average of the tree cut off at nodes of various sizes, so a monotone tree stays monotone.
    """
    nodes = tree.tree_
    own, cases = nodes.value[:, 0, 0], nodes.weighted_n_node_samples
    inner = np.flatnonzero(nodes.children_left >= 0)
    parent = np.zeros(nodes.node_count, dtype=np.intp)
    parent[nodes.children_left[inner]] = parent[nodes.children_right[inner]] = inner
    values = (own - own[parent])[:, None] / (1 + shrinkages / cases[parent, None])
    # Each round doubles the number of steps towards the root that have been added up.
    while parent.any():
        values, parent = values + values[parent], parent[parent]
    return np.asarray(own[0] + values)
