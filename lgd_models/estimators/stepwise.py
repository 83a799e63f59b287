"""Chooses a regression's terms from its cross-products alone, so that the rows are read only once."""

from collections.abc import Callable

import numpy as np

from lgd_models.estimators.design import independent
from lgd_models.values import Floats


def eliminate(
    matrix: Floats, target: Floats, cost: Callable[[float, int], float]
) -> tuple[list[int], Floats]:
    """Drops columns one by one, the least useful first, and keeps the set with the lowest `cost`.

    `cost` takes the sum of squared errors and the number of columns. Returns the columns kept, and the
    constant followed by their weights.
    """
    centre, mean = matrix.mean(axis=0), target.mean()
    varying = np.flatnonzero(np.ptp(matrix, axis=0) > 0)
    centred = matrix[:, varying] - centre[varying]
    gram, cross = centred.T @ centred, centred.T @ (target - mean)
    active = independent(gram, len(target) - 2)
    scale = np.sqrt(np.diag(gram))
    gram, cross = gram / np.outer(scale, scale), cross / scale
    inverse = np.linalg.inv(gram[np.ix_(active, active)])
    weights, total = inverse @ cross[active], float(np.square(target - mean).sum())
    # The floor keeps rounding error from choosing between fits that are all exact.
    error = max(total - float(weights @ cross[active]), 0.0) + 1e-10 * total
    lowest, best = cost(error, len(active)), list(active)
    remaining = np.ones(len(active), dtype=bool)
    while remaining.any():
        harm = np.where(remaining, weights**2 / np.where(remaining, np.abs(np.diag(inverse)), 1), np.inf)
        drop = int(harm.argmin())
        share = inverse[:, drop] / inverse[drop, drop]
        weights, inverse = weights - share * weights[drop], inverse - np.outer(share, inverse[drop])
        error, remaining[drop] = error + float(harm[drop]), False
        if (now := cost(error, int(remaining.sum()))) <= lowest:
            lowest, best = now, [active[at] for at in np.flatnonzero(remaining)]
    weights = np.linalg.solve(gram[np.ix_(best, best)], cross[best]) / scale[best]
    return varying[best].tolist(), np.array([mean - weights @ centre[varying[best]], *weights])
