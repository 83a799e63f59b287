"""A random forest of scikit-learn's trees, drawn by obligor and shrunk as far as held-out cases ask."""

from dataclasses import dataclass

import numpy as np
from sklearn import config_context
from sklearn.tree import DecisionTreeRegressor

from lgd_models.estimators.base import Constrained, NotNegative, Whole
from lgd_models.estimators.columns import Cases
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.opaque import Opaque
from lgd_models.estimators.pruning import standardised
from lgd_models.estimators.sample import Sample
from lgd_models.values import Floats, rounded

SHRINKAGES = (0.0, 2.0, 5.0, 12.0, 30.0, 80.0, 200.0, 600.0)
HURRIED_TREES = 40
DRAWN_CASES = 20_000
"""A tree learns from about this many cases at most."""

MARKS = 1_000
CATEGORY_PRIOR = 10
KINDS = (("best", 0.33), ("random", 1.0))


@dataclass(frozen=True)
class Ranks:
    """Numbers by their rank in training, and categories by the rank of their mean LGD.

    scikit-learn's trees compare in float32, where close amounts would merge and huge ones overflow. An
    empty value takes the driver's fill, and a further column marks it.
    """

    marks: dict[str, Floats]
    places: dict[str, Floats]
    sometimes_empty: list[str]

    @classmethod
    def of(cls, sample: Sample) -> "Ranks":
        marks, places = dict[str, Floats](), dict[str, Floats]()
        for name, kind in sample.inputs.kinds.items():
            column = sample.cases.filled(name)
            if kind == "number":
                marks[name] = np.unique(
                    np.quantile(column.numbers, np.linspace(0, 1, MARKS), method="nearest")
                )
                continue
            # A fill that is itself a rare category comes after the levels, of which the pool is the last.
            width = len(sample.inputs.levels(name))
            codes = column.codes.clip(max=width - 1)
            totals = np.bincount(codes, sample.target - sample.target.mean(), width)
            means = totals / (np.bincount(codes, minlength=width) + CATEGORY_PRIOR)
            order = np.arange(width) if name in sample.ordered else means.argsort().argsort()
            places[name] = order.astype(np.float64)
        trained = sample.inputs.trained
        return cls(marks, places, [name for name in sample.inputs.kinds if trained[name].seen_empty])

    @property
    def names(self) -> list[str]:
        return [*self.marks, *self.places]

    def matrix(self, cases: Cases) -> Floats:
        return np.column_stack(
            [
                *(
                    np.interp(cases.filled(n).numbers, marks, np.arange(len(marks)))
                    for n, marks in self.marks.items()
                ),
                *(places.take(cases.filled(name).codes, mode="clip") for name, places in self.places.items()),
                *(cases[name].empty for name in self.sometimes_empty),
            ]
        )


@dataclass(frozen=True)
class Votes:
    """The trees, and the value of each one's nodes."""

    trees: list[DecisionTreeRegressor]
    values: list[Floats]

    def predict(self, matrix: Floats) -> Floats:
        narrow, total = np.ascontiguousarray(matrix, dtype=np.float32), np.zeros(len(matrix))
        for tree, values in zip(self.trees, self.values, strict=True):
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
        encoding = Ranks.of(sample)
        matrix = np.ascontiguousarray(encoding.matrix(sample.cases), dtype=np.float32)
        target, units = standardised(sample.target), sample.units
        directions = [sample.directions.get(name, 0) for name in encoding.names]
        directions += [0] * len(encoding.sometimes_empty)
        shrinkages = np.array(SHRINKAGES if self.shrinkage is None else [self.shrinkage])
        generator, obligors = np.random.default_rng(sample.seed), int(units.max()) + 1
        trees, values = [], []
        votes, voters = np.zeros((sample.size, len(shrinkages))), np.zeros(sample.size)
        for number in range(min(self.trees, HURRIED_TREES) if sample.hurried else self.trees):
            draws = generator.integers(
                obligors, size=-(-obligors * min(DRAWN_CASES, sample.size) // sample.size)
            )
            weights = np.bincount(draws, minlength=obligors)[units].astype(np.float64)
            splitter, share = KINDS[number % len(KINDS)]
            tree = DecisionTreeRegressor(
                splitter=splitter,
                max_features=share,
                min_samples_leaf=self.min_leaf or max(round(np.sqrt(min(sample.size, DRAWN_CASES)) / 16), 1),
                monotonic_cst=directions if any(directions) else None,
                random_state=int(generator.integers(2**32)),
            )
            with config_context(skip_parameter_validation=True):
                tree.fit(matrix, target, sample_weight=weights, check_input=False)
            trees.append(tree)
            values.append(_shrunk(tree, shrinkages))
            unseen = np.flatnonzero(weights[: 2 * DRAWN_CASES] == 0)
            votes[unseen] += values[-1][tree.apply(matrix[unseen], check_input=False)]
            voters[unseen] += 1
        judged = voters > 0
        errors = np.square(votes[judged] / voters[judged, None] - target[judged, None]).sum(axis=0)
        best = int(errors.argmin())
        forest = Votes(trees, [rounded(each[:, best]) for each in values])
        title = (
            f"A random forest: {len(trees):,} trees, shrinkage {shrinkages[best]:g}, {sample.size:,} cases."
        )
        return Opaque.of(title, sample, encoding, forest, 4 * matrix.shape[1])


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
