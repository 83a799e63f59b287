"""The ROC, REC and loss-capture curves, each as its x and y."""

import numpy as np

from lgd_models.values import Floats, Mask, rounded

Curve = tuple[Floats, Floats]


def is_high(realised: Floats, development_mean: float | Floats) -> Mask:
    """The cases that the ROC curve counts as high losses: those above the development mean."""
    return rounded(realised) > rounded(development_mean)


def roc_curve(predicted: Floats, high: Mask) -> Curve:
    """The shares of low and of high losses that are predicted at each value or above."""
    return _cumulative_shares(predicted, (~high).astype(np.float64), high.astype(np.float64))


def rec_curve(predicted: Floats, realised: Floats) -> Curve:
    """The share of cases within each squared error. The area over its steps is the mean squared error."""
    errors = np.sort((realised - predicted) ** 2)
    return np.append(0.0, errors), np.linspace(0, 1, len(errors) + 1)


def loss_capture_curve(ranked_by: Floats, realised: Floats, ead: Floats) -> Curve:
    """The shares of EAD and of loss that are ranked at each value or above."""
    return _cumulative_shares(ranked_by, ead, ead * realised)


def area_under(curve: Curve) -> float:
    return float(np.trapezoid(curve[1], curve[0]))


def _cumulative_shares(ranked_by: Floats, across: Floats, up: Floats) -> Curve:
    # Tied cases make one straight piece, so that the order of the rows cannot matter.
    _, rank = np.unique(-ranked_by, return_inverse=True)
    x, y = (np.append(0.0, np.bincount(rank, weights=values).cumsum()) for values in (across, up))
    if x[-1] <= 0 or y[-1] <= 0:
        return np.array([0.0, 1.0]), np.full(2, np.nan)
    return x / x[-1], y / y[-1]
