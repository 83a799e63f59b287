"""Eight metrics on samples that are drawn with replacement from one pool of cases.

Five of them follow from sums, and are exact for every draw. The three that need ranks are exact for
draws of up to EXACT_SIZE cases. For larger draws each is the pool's value plus the mean influence of
the cases drawn, which errs by the order of 1 / size and needs no sorting.
"""

from functools import cached_property

import numpy as np
from scipy import stats

from lgd_models.values import Floats, Ints, Mask

EXACT_SIZE = 150
_CELLS_AT_ONCE = 500_000


class Pool:
    def __init__(self, predicted: Floats, realised: Floats, high: Mask) -> None:
        self.high = high
        self.x, self.y = (np.unique(values, return_inverse=True)[1] for values in (predicted, realised))
        errors, x, y = realised - predicted, predicted - predicted.mean(), realised - realised.mean()
        self.terms = np.column_stack([errors**2, np.abs(errors), x, y, x * x, y * y, x * y])

    def draw(self, size: int, draws: int, generator: np.random.Generator) -> dict[str, Floats]:
        """Each metric for each draw, with NaN where a draw does not define it."""
        at_once = max(1, _CELLS_AT_ONCE // size)
        parts = [
            self.measure(generator.integers(len(self.x), size=(min(at_once, draws - done), size)))
            for done in range(0, draws, at_once)
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def measure(self, rows: Ints) -> dict[str, Floats]:
        """The metrics of the samples whose positions in the pool are the rows of `rows`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if rows.shape[1] <= EXACT_SIZE:
                means = self.terms[rows].mean(axis=1).T
                ranked = _exact_ranked(self.x[rows], self.y[rows], self.high[rows])
            else:
                terms = self._terms_with_influence
                sums = np.array([np.bincount(drawn, minlength=len(terms)) @ terms for drawn in rows])
                means, ranked = np.split(sums.T / rows.shape[1], [self.terms.shape[1]])
            return _from_means(means) | dict(zip(("auc", "spearman", "kendall"), ranked, strict=True))

    @cached_property
    def _terms_with_influence(self) -> Floats:
        ranked = [
            _auc_terms(self.x, self.high),
            _spearman_terms(self.x, self.y),
            _kendall_terms(self.x, self.y),
        ]
        return np.column_stack([self.terms, *ranked])


def _from_means(means: Floats) -> dict[str, Floats]:
    squared, absolute, x, y, xx, yy, xy = means
    var_x, var_y = (np.where(variance > 1e-14, variance, np.nan) for variance in (xx - x * x, yy - y * y))
    return {
        "rmse": np.sqrt(squared),
        "mae": absolute,
        "aoc": squared,
        "r2": 1 - squared / var_y,
        "pearson": (xy - x * y) / np.sqrt(var_x * var_y),
    }


def _exact_ranked(x: Ints, y: Ints, high: Mask) -> Floats:
    size, highs = x.shape[1], high.sum(axis=1)
    rank_x, rank_y = (stats.rankdata(values, axis=1) - (size + 1) / 2 for values in (x, y))
    auc = 0.5 + (rank_x * high).sum(axis=1) / (highs * (size - highs))
    spearman = (rank_x * rank_y).sum(axis=1) / np.sqrt((rank_x**2).sum(axis=1) * (rank_y**2).sum(axis=1))
    a, b = (np.ascontiguousarray(2 * ranks.T, dtype=np.int16) for ranks in (rank_x, rank_y))
    balance, untied_x, untied_y = np.zeros((3, len(x)))
    for case in range(1, size):
        order_x, order_y = np.sign(a[:case] - a[case]), np.sign(b[:case] - b[case])
        balance += (order_x * order_y).sum(axis=0, dtype=np.int16)
        untied_x += (order_x * order_x).sum(axis=0, dtype=np.int16)
        untied_y += (order_y * order_y).sum(axis=0, dtype=np.int16)
    return np.array([auc, spearman, balance / np.sqrt(untied_x * untied_y)])


# Each function below gives one term for each case: the pool's metric plus the case's influence on it.


def _above(ranks: Ints, weights: Floats) -> Floats:
    """For each case, the mean over all cases of their weight where they rank higher, and half where tied."""
    sums = np.bincount(ranks, weights=weights)
    return np.asarray((sums.sum() - sums.cumsum() + sums / 2)[ranks] / len(ranks))


def _auc_terms(x: Ints, high: Mask) -> Floats:
    share = high.mean()
    highs_above = _above(x, high.astype(np.float64)) / share
    lows_below = 1 - _above(x, (~high).astype(np.float64)) / (1 - share)
    auc = (lows_below * high).mean() / share
    return np.asarray(auc + np.where(high, (lows_below - auc) / share, (highs_above - auc) / (1 - share)))


def _spearman_terms(x: Ints, y: Ints) -> Floats:
    f, g = (0.5 - _above(ranks, np.ones(len(ranks))) for ranks in (x, y))
    return _correlation_terms(
        (f * g).mean() + _centred(f * g + _above(x, g) + _above(y, f)),
        (f * f).mean() + _centred(f * f + 2 * _above(x, f)),
        (g * g).mean() + _centred(g * g + 2 * _above(y, g)),
    )


def _kendall_terms(x: Ints, y: Ints) -> Floats:
    untied = (len(ranks) - np.bincount(ranks)[ranks] for ranks in (x, y))
    # A case is in a pair as its first or as its second, so its influence counts twice.
    return _correlation_terms(*(pairs + _centred(pairs) for pairs in (_concordance(x, y), *untied)))


def _concordance(x: Ints, y: Ints) -> Ints:
    """For each case, the concordant less the discordant cases: a merge sort's count, a bit of x at a time."""
    span, balance = int(y.max()) + 1, np.zeros(len(x), dtype=np.int64)
    for bit in range(int(x.max()).bit_length()):
        half = x >> bit
        keys, other = np.sort(half * span + y), (half ^ 1) * span
        start, below, tied, end = (np.searchsorted(keys, other + edge) for edge in (0, y, y + 1, span))
        balance += np.where(half & 1, 1, -1) * ((below - start) - (end - tied))
    return balance


def _correlation_terms(covariance: Floats, var_x: Floats, var_y: Floats) -> Floats:
    scale = np.sqrt(var_x.mean() * var_y.mean())
    shrinkage = (_centred(var_x) / var_x.mean() + _centred(var_y) / var_y.mean()) / 2
    return np.asarray((covariance - covariance.mean() * shrinkage) / scale)


def _centred(values: Floats | Ints) -> Floats:
    return np.asarray(values - values.mean(), dtype=np.float64)
