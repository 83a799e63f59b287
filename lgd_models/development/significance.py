"""Is one estimator better than another, or is the difference chance?"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.multitest import multipletests

from lgd_models.backtest.metrics import varies
from lgd_models.values import Floats, rounded

PostHoc = Literal["holm", "hommel"]


def corrected_t(differences: Floats, test_over_train: float) -> tuple[float, float]:
    """t = mean(d) / sqrt((1 / k + test size / training size) var(d)) over k folds, and its two-sided p.

    Folds share most of their training rows, so the plain t-test would be too sure (Alons 2013, appendix B).
    """
    if not varies(differences):
        return np.nan, np.nan
    folds = len(differences)
    statistic = differences.mean() / np.sqrt((1 / folds + test_over_train) * differences.var(ddof=1))
    return float(statistic), float(2 * stats.t.sf(abs(statistic), folds - 1))


def paired_wilcoxon(differences: Floats) -> tuple[float, float]:
    """The smaller rank sum and its two-sided p, with zeros split evenly (Alons 2013, appendix C)."""
    if len(differences) < 2 or not rounded(differences).any():
        return np.nan, np.nan
    outcome = stats.wilcoxon(rounded(differences), zero_method="zsplit")
    return float(outcome.statistic), float(outcome.pvalue)


@dataclass(frozen=True)
class Friedman:
    """`mean_ranks` starts with the best. `against_best` has the adjusted p-value of each of the others."""

    statistic: float
    p_value: float
    post_hoc: PostHoc
    mean_ranks: dict[str, float]
    against_best: dict[str, float]


def friedman(scores: pd.DataFrame, *, lower_is_better: bool, post_hoc: PostHoc = "holm") -> Friedman:
    """Friedman's test on a row for each data set and a column for each estimator (Loterman 2013, 2.5.3).

    An estimator with no score on a data set ranks last there.
    """
    ranks = scores.round(10).rank(axis=1, ascending=lower_is_better, na_option="bottom")
    sets, estimators = ranks.shape
    means, middle = ranks.mean().sort_values(kind="stable"), (estimators + 1) / 2
    # This form allows for ties, as SciPy's does, and unlike SciPy's it takes two estimators.
    spread = float(((ranks - middle) ** 2).to_numpy().sum())
    statistic = (estimators - 1) * sets**2 * float(((means - middle) ** 2).sum()) / spread if spread else 0.0
    behind = (means.iloc[1:] - means.iloc[0]) / np.sqrt(estimators * (estimators + 1) / (6 * sets))
    adjusted = multipletests(2 * stats.norm.sf(behind), method=post_hoc)[1]
    return Friedman(
        statistic,
        float(stats.chi2.sf(statistic, estimators - 1)),
        post_hoc,
        dict(zip(means.index, means.tolist(), strict=True)),
        dict(zip(behind.index, adjusted.tolist(), strict=True)),
    )
