"""Makes a finished tree obey its monotonic constraints, for every combination of drivers.

Barring wrong cuts while it grows is not enough: a leaf under the low side of a cut can still end above a
leaf under the high side, and smoothing and merging move the leaves again.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lgd_models.estimators.columns import Column
from lgd_models.estimators.sample import Sample
from lgd_models.estimators.tree import Leaf, Split, Tree
from lgd_models.values import Floats, Mask, category_key, rounded


def made_monotone(tree: Tree, sample: Sample) -> Tree:
    """Leaves that are out of order share their mean. Neighbours that become equal are joined."""
    if not sample.directions.keys() & dict(tree.uses()).keys():
        return tree
    values = np.array([leaf.value for leaf in tree.leaves])
    cases = np.array([leaf.cases for leaf in tree.leaves], dtype=np.float64)
    pooled = isotonic(values, cases, _may_not_exceed(tree, sample))
    return replace(tree, root=_with_values(tree.root, iter(pooled.tolist())))


def isotonic(values: Floats, weights: Floats, under: Mask) -> Floats:
    """Values near those given, in which i never exceeds j where `under[i, j]`, which has no cycle.

    This pools adjacent violators, as Burdakov et al. (2006) do for a partial order.
    """
    pooled, weights = values.copy(), weights.copy()
    block, waiting = np.arange(len(values)), under.sum(axis=0)
    before = under.T.copy()
    for _ in values:
        node = int(np.where(waiting == 0, values, np.inf).argmin())
        waiting = waiting - under[node]
        waiting[node] = -1
        while (rivals := block[before[node] & (block != node)]).size:
            highest = rivals[pooled[rivals].argmax()]
            if pooled[highest] <= pooled[node]:
                break
            weights[node] += weights[highest]
            # The last bit of the mean must not take it past the higher of the two.
            mean = pooled[node] + (pooled[highest] - pooled[node]) * weights[highest] / weights[node]
            pooled[node] = min(mean, pooled[highest])
            before[node] |= before[highest]
            block[block == highest] = node
    return pooled[block]


def _may_not_exceed(tree: Tree, sample: Sample) -> Mask:
    """For each pair of leaves, whether one driver, moved in its direction, leads from one to the other."""
    values = _distinct_values(tree, sample)
    regions = tree.regions(values)
    reach = {name: np.array([region[name] for region in regions]) for name in values}
    apart = np.zeros((len(regions), len(regions)), dtype=np.int16)
    for held in reach.values():
        apart += _disjoint(held)
    under = np.zeros(apart.shape, dtype=bool)
    for name in sample.directions.keys() & reach.keys():
        given = reach[name][:, :-1]
        start = given.argmax(axis=1) * sample.directions[name]
        alike_otherwise = apart == _disjoint(reach[name])
        both_given = np.outer(given.any(axis=1), given.any(axis=1))
        under |= alike_otherwise & both_given & (start[:, None] < start[None, :])
    return under


def _disjoint(held: Mask) -> Mask:
    counts = held.astype(np.float32)
    return np.asarray(counts @ counts.T == 0)


def _distinct_values(tree: Tree, sample: Sample) -> dict[str, Column]:
    """For each driver, in order, a value of each stretch that the tree tells apart, then an empty one."""
    values, points = {}, tree.turning_points()
    for name in dict(tree.uses()):
        if sample.inputs.kinds[name] == "category":
            keys = [category_key(level) for level in sample.inputs.levels(name)]
            values[name] = Column(np.append(np.arange(len(keys)), -1), keys)
        else:
            cuts = np.unique(rounded([float(point) for driver, point in points if driver == name]))
            beyond = np.nextafter(cuts.max(initial=0), np.inf)
            values[name] = Column(np.append(cuts, [beyond, np.nan]))
    return values


def _with_values(node: Leaf | Split, values: Iterator[float]) -> Leaf | Split:
    if isinstance(node, Leaf):
        return Leaf(value=next(values), cases=node.cases)
    first, second = (_with_values(child, values) for child in node.children)
    if isinstance(first, Leaf) and isinstance(second, Leaf) and first.value == second.value:
        return Leaf(value=first.value, cases=node.cases)
    return node.model_copy(
        update={"in_": first, "out": second} if node.values else {"le": first, "gt": second}
    )
