"""The model card: what a validator needs to know of one version, in one HTML file."""

from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.ticker import MaxNLocator, PercentFormatter

from lgd_models.backtest.curves import loss_capture_curve
from lgd_models.backtest.metrics import TITLES
from lgd_models.development.buckets import TENTHS, bucket_table
from lgd_models.development.cautions import review
from lgd_models.development.evidence import Evidence
from lgd_models.development.representativeness import BookComparison
from lgd_models.estimators.formula import Formula
from lgd_models.estimators.linear import Linear
from lgd_models.estimators.model import Model
from lgd_models.estimators.points import Points
from lgd_models.estimators.table import Table
from lgd_models.estimators.tree import Leaf, Split, Tree
from lgd_models.registry.version import Version
from lgd_models.reports.formats import percent
from lgd_models.reports.page import BLUE, GREY, ORANGE, embed, new_plot, render
from lgd_models.workout.averages import long_run_average

FEW_CASES = 200
MANY_LEAVES = 50
LISTED_CATEGORIES = 6


def model_card(
    version: Version, evidence: Evidence | None, book: BookComparison | None = None, *, synthetic: bool
) -> str:
    model = version.predictor
    assert isinstance(model, Model)
    return render(
        "model_card.html",
        synthetic=synthetic,
        version=version,
        policy=version.policy,
        parts=[(title, _form(formula), formula) for title, formula in model.parts()],
        description=model.describe(),
        drivers=_drivers(model, evidence),
        review=review(model, version.policy, evidence),
        limits=_limits(model, evidence),
        summary=evidence and evidence.summary,
        measured=evidence and _measured(version, evidence),
        book=book,
        titles=TITLES,
        depth=_depth,
    )


def _depth(node: Leaf | Split) -> int:
    return 0 if isinstance(node, Leaf) else 1 + max(map(_depth, node.children))


def _form(formula: Formula) -> str:
    forms = {"tree": Tree, "linear": Linear, "table": Table, "scorecard": Points}
    return next((name for name, kind in forms.items() if isinstance(formula, kind)), "other")


def _drivers(model: Model, evidence: Evidence | None) -> list[dict[str, Any]]:
    if evidence is None:
        return [{"name": name, "kind": kind, "used": True} for name, kind in model.drivers.items()]
    rows = []
    for name in evidence.summary.features:
        values = evidence.drivers[name]
        kind = model.drivers.get(name, "number" if values.dtype.kind == "f" else "category")
        spread = _quantiles(values) if kind == "number" else _shares(values)
        used = name in model.drivers
        rows.append(
            {"name": name, "kind": kind, "used": used, "empty": values.isna().mean(), "spread": spread}
        )
    return rows


def _quantiles(values: pd.Series) -> str:
    points = pd.to_numeric(values).quantile([0, 0.25, 0.5, 0.75, 1])
    texts = [f"{point:,.0f}" if abs(point) >= 1e4 else f"{point:.4g}" for point in points]
    return "from {} to {}; quartiles {}, {} and {}".format(texts[0], texts[4], *texts[1:4])


def _shares(values: pd.Series) -> str:
    shares = values.value_counts(normalize=True).loc[lambda each: each > 0]
    listed = [f"{value} {percent(share, 0)}" for value, share in shares.iloc[:LISTED_CATEGORIES].items()]
    more = len(shares) - LISTED_CATEGORIES
    return ", ".join(listed) + (f", and {more:,} more" if more > 0 else "")


def _limits(model: Model, evidence: Evidence | None) -> list[str]:
    limits = []
    if evidence is None:
        limits.append(
            "It was registered from a file, so its data and its errors in development are not known."
        )
    else:
        limits += evidence.summary.notes
        if evidence.summary.cases < FEW_CASES:
            limits.append(f"It learned from only {evidence.summary.cases} cases.")
        if evidence.cases["obligor_id"].isna().all():
            limits.append("The data names no obligors. If one has several defaults, the errors are too low.")
        limits.append("The folds mix all years. lgd model compare also measures a model out of time.")
    if isinstance(model.formula, Tree) and (leaves := len(model.formula.leaves)) > MANY_LEAVES:
        limits.append(
            f"A tree of {leaves:,} leaves is hard to review. --param max_leaves=N grows a smaller one."
        )
    if model.bounds:
        limits.append("Predictions are held between {} and {}.".format(*map(percent, model.bounds)))
    if model.to_json() is None:
        limits.append("It is stored as a pickle, and must be trained again when its libraries are upgraded.")
    return limits


def _measured(version: Version, evidence: Evidence) -> dict[str, Any]:
    cases = evidence.cases
    predicted, realised = cases["predicted"].to_numpy(), cases["realised"].to_numpy()
    buckets = bucket_table(version.policy.buckets or TENTHS, predicted, realised)
    dates = cases["default_date"].dropna()
    plots = [_distribution(cases), _calibration(cases), _loss_capture(cases)]
    return {
        "average": long_run_average(realised),
        "period": f"{dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}" if len(dates) else None,
        "buckets": buckets.to_dict("records"),
        "plots": plots + ([_by_year(cases)] if dates.dt.year.nunique() > 1 else []),
    }


def _finished(axes: Any, title: str, across: str, up: str) -> Markup:
    axes.set(xlabel=across, ylabel=up)
    axes.set_title(title, fontsize=11, loc="left")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(frameon=False, fontsize=9, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3)
    return embed(axes, title)


def _distribution(cases: pd.DataFrame) -> Markup:
    axes = new_plot()
    low, high = np.quantile(cases["realised"], [0.005, 0.995])
    edges = np.linspace(min(low, 0), max(high, 1), 26)
    share = np.full(len(cases), 1 / len(cases))
    for column, colour in (("realised", GREY), ("predicted", BLUE)):
        shares, _ = np.histogram(cases[column].clip(edges[0], edges[-1]), edges, weights=share)
        axes.stairs(shares, edges, color=colour, fill=column == "realised", label=column)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return _finished(axes, "Realised and predicted LGD", "LGD", "share of cases")


def _calibration(cases: pd.DataFrame) -> Markup:
    axes = new_plot()
    tenth = np.ceil(cases["predicted"].rank(pct=True) * 10)
    groups = cases.groupby(tenth)
    predicted, realised = groups["predicted"].mean(), groups["realised"].mean()
    ends = [min(predicted.min(), realised.min()), max(predicted.max(), realised.max())]
    axes.plot(ends, ends, color=GREY, linestyle="--", label="as predicted")
    spread = 2 * groups["realised"].sem().fillna(0)
    axes.errorbar(predicted, realised, spread, fmt="o", color=BLUE, label="mean, with 2 standard errors")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return _finished(axes, "Calibration, by tenth of the predictions", "predicted", "realised")


def _loss_capture(cases: pd.DataFrame) -> Markup:
    axes = new_plot()
    weighted = bool((cases["ead"] > 0).all())
    ead = cases["ead"].to_numpy() if weighted else np.ones(len(cases))
    grid = np.linspace(0, 1, 201)
    for column, colour, label in (("realised", ORANGE, "ideal"), ("predicted", BLUE, "model")):
        curve = loss_capture_curve(cases[column].to_numpy(), cases["realised"].to_numpy(), ead)
        axes.plot(grid, np.interp(grid, *curve), color=colour, label=label)
    axes.plot([0, 1], [0, 1], color=GREY, linestyle="--", label="random")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    across = f"share of {'EAD' if weighted else 'cases'}, highest LGD first"
    return _finished(axes, "Loss capture", across, "share of loss")


def _by_year(cases: pd.DataFrame) -> Markup:
    axes = new_plot()
    years = cases.groupby(cases["default_date"].dt.year)[["realised", "predicted"]].mean()
    for column, colour in (("realised", GREY), ("predicted", BLUE)):
        axes.plot(years.index, years[column], marker="o", color=colour, label=column)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=8))
    return _finished(axes, "Mean LGD by year", "year of default", "LGD")
