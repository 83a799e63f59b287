"""The backtest report: the verdict first, then the evidence for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from lgd_models.backtest.battery import Backtest
from lgd_models.backtest.metrics import TITLES
from lgd_models.backtest.results import ALL, Result, title
from lgd_models.config.backtest import BacktestSettings
from lgd_models.reports.backtest_plots import backtest_plots
from lgd_models.reports.page import render

MAX_LISTED = 200
MAX_QUARTERS = 12
_IN_DEFAULT = ("elbe", "lgd_in_default")
_OWN_SAMPLE = ("t_cohort", "recovery_rate")


@dataclass(frozen=True)
class Background:
    """What was tested. `counts` accounts for every case, and `left_out` names each with its reason."""

    subject: str
    description: str
    counts: dict[str, int]
    left_out: list[tuple[str, str]]
    shares: list[dict[str, Any]] = field(default_factory=list)


def backtest_page(
    backtest: Backtest,
    background: Background,
    settings: BacktestSettings,
    *,
    history: pd.DataFrame | None = None,
    synthetic: bool = False,
) -> str:
    """`history` has quarter, name and light, for the whole sample's tests and the verdict."""
    stability = [result for result in backtest.results if result.name.startswith("psi")]
    in_default = [result for result in backtest.results if result.name in _IN_DEFAULT]
    cohort, rates = ([each for each in backtest.results if each.name == name] for name in _OWN_SAMPLE)
    tests = [result for result in backtest.results if result.name not in (*_IN_DEFAULT, *_OWN_SAMPLE)]
    by_segment = _by_segment([result for result in tests if not result.name.startswith("psi")])
    return render(
        "backtest.html",
        backtest=backtest,
        background=background,
        settings=settings,
        synthetic=synthetic,
        plots=backtest_plots(backtest),
        whole=by_segment.pop(ALL),
        segments=by_segment,
        in_default=[result for result in in_default if ", " not in result.segment],
        in_default_segments=_by_segment([result for result in in_default if ", " in result.segment]),
        cohort=cohort,
        rates=rates,
        stability=_by_segment(stability),
        history=_history(history),
        metric_titles=TITLES,
        title=title,
        max_listed=MAX_LISTED,
    )


def _by_segment(results: Sequence[Result]) -> dict[str, list[Result]]:
    grouped: dict[str, list[Result]] = {}
    for result in results:
        grouped.setdefault(result.segment, []).append(result)
    return grouped


def _history(lights: pd.DataFrame | None) -> dict[str, dict[str, str]]:
    """For the verdict and each test, its light in each of the latest quarters."""
    if lights is None:
        return {}
    table = lights.pivot(index="name", columns="quarter", values="light").iloc[:, -MAX_QUARTERS:].fillna("")
    names = [name for name in dict.fromkeys(["verdict", *lights["name"]]) if ":" not in name]
    by_name = table.T
    return {
        "Verdict" if name == "verdict" else title(name): dict(zip(table.columns, by_name[name], strict=True))
        for name in names
    }
