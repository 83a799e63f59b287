"""How close predictions are to realised LGDs (Loterman 2013, section 2.4; Moura 2012, section 3.7)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from lgd_models.backtest.curves import area_under, is_high, loss_capture_curve, roc_curve
from lgd_models.backtest.grades import Grades, clar, generalised_auc
from lgd_models.values import Floats, rounded

LOWER_IS_BETTER = frozenset({"rmse", "mae", "rae", "rrse", "wmae", "wrmse", "aoc"})
RANKING = ("auc", "pearson", "spearman", "kendall", "gauc", "clar", "loss_capture")
TITLES = {
    "rmse": "Root mean squared error",
    "mae": "Mean absolute error",
    "rae": "Relative absolute error",
    "rrse": "Root relative squared error",
    "wmae": "EAD-weighted mean absolute error",
    "wrmse": "EAD-weighted root mean squared error",
    "auc": "Area under the ROC curve",
    "aoc": "Area over the REC curve",
    "r2": "R squared",
    "pearson": "Pearson's correlation",
    "spearman": "Spearman's correlation",
    "kendall": "Kendall's tau-b",
    "gauc": "Generalised AUC",
    "clar": "Cumulative LGD accuracy ratio",
    "loss_capture": "Loss capture ratio",
}
METRICS = tuple(TITLES)


def measure(
    predicted: ArrayLike,
    realised: ArrayLike,
    ead: ArrayLike | None = None,
    *,
    development_mean: float | Floats | None = None,
) -> dict[str, float]:
    """Every metric of METRICS, with NaN for one that these cases do not define.

    `development_mean` is the mean LGD that the model learnt from: the rival in RAE and RRSE, and the
    line between low and high losses in the AUC. Without it the cases' own mean serves. Without `ead`
    all cases weigh the same.
    """
    predicted, realised = np.asarray(predicted, dtype=np.float64), np.asarray(realised, dtype=np.float64)
    if not len(realised):
        return dict.fromkeys(METRICS, np.nan)
    weights = np.ones(len(realised)) if ead is None else np.asarray(ead, dtype=np.float64)
    mean = float(realised.mean()) if development_mean is None else development_mean
    table = Grades.of(predicted).table(predicted, realised)
    values = {
        **_errors(predicted, realised, weights, mean),
        **_correlations(predicted, realised),
        "auc": area_under(roc_curve(predicted, is_high(realised, mean))),
        "gauc": generalised_auc(table)[0],
        "clar": clar(table),
        "loss_capture": loss_capture(predicted, realised, weights),
    }
    return {name: float(values[name]) for name in METRICS}


def varies(values: Floats) -> bool:
    """Whether the values differ by more than the noise of arithmetic."""
    return len(values) > 1 and bool(rounded(np.ptp(values)) > 0)


def loss_capture(predicted: Floats, realised: Floats, ead: Floats) -> float:
    """(model area - random) / (ideal area - random), under the curve of cumulative loss."""
    model = area_under(loss_capture_curve(predicted, realised, ead))
    ideal = area_under(loss_capture_curve(realised, realised, ead))
    return _ratio(model - 0.5, ideal - 0.5)


def _errors(predicted: Floats, realised: Floats, weights: Floats, mean: float | Floats) -> dict[str, float]:
    absolute, squared = np.abs(realised - predicted), (realised - predicted) ** 2
    return {
        "rmse": np.sqrt(squared.mean()),
        "mae": absolute.mean(),
        "rae": _ratio(absolute.mean(), np.abs(realised - mean).mean()),
        "rrse": np.sqrt(_ratio(squared.mean(), ((realised - mean) ** 2).mean())),
        "wmae": _ratio(float(absolute @ weights), weights.sum()),
        "wrmse": np.sqrt(_ratio(float(squared @ weights), weights.sum())),
        "aoc": squared.mean(),
        "r2": 1 - _ratio(squared.mean(), realised.var()),
    }


def _correlations(predicted: Floats, realised: Floats) -> dict[str, float]:
    if not (varies(predicted) and varies(realised)):
        return dict.fromkeys(("pearson", "spearman", "kendall"), np.nan)
    return {
        "pearson": np.corrcoef(predicted, realised)[0, 1],
        "spearman": np.corrcoef(stats.rankdata(predicted), stats.rankdata(realised))[0, 1],
        "kendall": stats.kendalltau(predicted, realised).statistic,
    }


def _ratio(numerator: float, denominator: float) -> float:
    # Equal values leave a variance of about 1e-33, not 0.
    return numerator / denominator if denominator > 1e-14 else np.nan
