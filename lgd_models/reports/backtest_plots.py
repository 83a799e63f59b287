"""The plots of a backtest, each beside the same plot for development where there is one."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from markupsafe import Markup

from lgd_models.backtest.battery import Backtest, weights
from lgd_models.backtest.curves import Curve, is_high, loss_capture_curve, rec_curve, roc_curve
from lgd_models.backtest.deterioration import Outcomes
from lgd_models.reports.page import BLUE, GREY, ORANGE, embed, new_plot, plot_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_POINTS = 400


def backtest_plots(backtest: Backtest) -> list[Markup]:
    cases, reference = backtest.cases, backtest.reference
    if cases.empty:
        return []
    mean = float((reference if len(reference) else cases)["realised"].mean())

    def roc(part: pd.DataFrame) -> Curve:
        outcomes = Outcomes.of(part)
        return roc_curve(outcomes.predicted, is_high(outcomes.realised, mean))

    def rec(part: pd.DataFrame) -> Curve:
        return rec_curve(part["predicted"].to_numpy(), part["realised"].to_numpy())

    def capture(part: pd.DataFrame) -> Curve:
        return loss_capture_curve(part["predicted"].to_numpy(), part["realised"].to_numpy(), weights(part))

    return [
        _by_bucket(cases),
        _errors(cases, reference),
        _curves(backtest, roc, "ROC curve", "Share of low losses", "Share of high losses", chance=True),
        _curves(backtest, rec, "REC curve", "Squared error", "Share of workouts within it", chance=False),
        _curves(backtest, capture, "Loss capture", "Share of EAD, worst first", "Share of loss", chance=True),
    ]


def _by_bucket(cases: pd.DataFrame) -> Markup:
    buckets = cases.groupby("bucket", observed=True)
    realised, positions = buckets["realised"], np.arange(buckets.ngroups)
    axes = new_plot(5.6, 3.6)
    axes.bar(positions - 0.2, buckets["estimated"].mean(), 0.4, color=GREY, label="Estimated")
    margin = 1.96 * realised.sem().fillna(0.0)
    label = "Realised, with 95% interval"
    axes.bar(positions + 0.2, realised.mean(), 0.4, color=BLUE, yerr=margin, ecolor=ORANGE, label=label)
    labels = [plot_label(f"{bucket} ({count:,})") for bucket, count in realised.size().items()]
    axes.set_xticks(positions, labels, rotation=45, ha="right")
    axes.yaxis.set_major_formatter("{x:.0%}")
    axes.margins(y=0.25)
    return _finished(axes, "Estimated against realised", "Bucket (workouts)", "Mean LGD", legend="upper left")


def _errors(cases: pd.DataFrame, reference: pd.DataFrame) -> Markup:
    now, then = Outcomes.of(cases).errors, Outcomes.of(reference).errors
    # One workout with an LGD of 40 would squeeze all the others into one bar.
    edges = np.linspace(-1.2, 1.2, 49)
    axes = new_plot(5.6, 3.6)
    for errors, label, colour in ((now, "Backtest", BLUE), (then, "Development", ORANGE)):
        if len(errors):
            shares = np.histogram(errors.clip(edges[0], edges[-1]), edges)[0] / len(errors)
            axes.stairs(shares, edges, fill=errors is now, color=colour, label=label, linewidth=1.4)
    axes.axvline(0, color=GREY, linewidth=1)
    axes.yaxis.set_major_formatter("{x:.0%}")
    return _finished(
        axes, "Errors of the model", "Realised less predicted (above 0: too low)", "Share of workouts"
    )


def _curves(
    backtest: Backtest, curve: Callable[[pd.DataFrame], Curve], name: str, x: str, y: str, *, chance: bool
) -> Markup:
    axes = new_plot(3.65, 3.3)
    for part, label, colour in (
        (backtest.cases, "Backtest", BLUE),
        (backtest.reference, "Development", ORANGE),
    ):
        if len(part):
            across, up = curve(part)
            shown = np.unique(np.linspace(0, len(up) - 1, MAX_POINTS).round().astype(int))
            axes.plot(across[shown], up[shown], color=colour, label=label)
    if chance:
        axes.plot([0, 1], [0, 1], color=GREY, linestyle=":", label="Chance")
    else:
        axes.set_xlim(0, min(axes.get_xlim()[1], 1.0))
    return _finished(axes, name, x, y)


def _finished(
    axes: "Axes", name: str, x: str, y: str, legend: Literal["best", "upper left"] = "best"
) -> Markup:
    axes.set_title(name, loc="left", fontsize=11)
    axes.set_xlabel(x, fontsize=9)
    axes.set_ylabel(y, fontsize=9)
    axes.legend(loc=legend, frameon=False, fontsize=8)
    return embed(axes, f"{name}. Across: {x}. Up: {y}.")
