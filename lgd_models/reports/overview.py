"""The first page: whether last night's LGDs are out and sound."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, tzinfo
from typing import Any

from markupsafe import Markup

from lgd_models.errors import in_airflow_terms
from lgd_models.reports.blocks import (
    Banner,
    Block,
    Cell,
    Grid,
    Headline,
    Hyperlink,
    Links,
    Plots,
    Tiles,
    as_html,
)
from lgd_models.reports.findings import FindingKind, counts
from lgd_models.reports.formats import amount, percent, points, signed
from lgd_models.reports.movement import Movement, movement_blocks
from lgd_models.reports.page import BLUE, embed, new_plot
from lgd_models.reports.runs import RunFacts, caveats, moment, state
from lgd_models.warehouse.backtests import StoredVerdict


@dataclass(frozen=True)
class Latest:
    """The newest published date."""

    run: RunFacts
    alerts: list[str]
    findings: list[FindingKind]
    movement: Movement | None


@dataclass(frozen=True)
class Overview:
    headline: str
    due: date
    due_state: str
    newest: RunFacts | None
    """The last run of the latest date that has one."""
    latest: Latest | None
    trend: Sequence[Any]
    """Rows of lgd_runs for the published dates, oldest first."""
    recent: Sequence[Any]
    backtest: StoredVerdict | None
    zone: tzinfo
    synthetic: bool


def overview_page(view: Overview) -> str:
    blocks = [*_state(view)]
    if view.latest:
        blocks += _latest(view.latest, view.trend)
    if view.recent:
        blocks += [Headline("Recent runs"), _recent(view.recent, view.zone)]
    return as_html("Last night's LGDs", blocks, view.synthetic)


def _state(view: Overview) -> Iterator[Block]:
    newest, latest = view.newest, view.latest
    # Before its deadline a night is not yet late, but one that has already stopped is the news.
    unpublished = newest is not None and newest.status != "published"
    if newest and unpublished and (newest.as_of_date != view.due or view.due_state == "published"):
        yield from caveats(newest, Hyperlink.to("See the findings", "findings", run_id=newest.run_id))
    stopped = view.due_state in ("blocked", "failed")
    link = Hyperlink.to("See the findings", "findings", as_of=view.due) if stopped else None
    yield Banner("green" if view.due_state == "published" else "red", in_airflow_terms(view.headline), link)
    if latest:
        report = Hyperlink.to("See the report", "report", as_of=latest.run.as_of_date)
        yield from (Banner("amber", alert, report) for alert in latest.alerts)
        yield from caveats(latest.run)
    if view.backtest and view.backtest.verdict in ("amber", "red"):
        quarter, verdict = view.backtest.quarter, view.backtest.verdict
        link = Hyperlink.to("See why", "backtest", quarter=quarter)
        yield Banner(verdict, f"The latest backtest, of {quarter}, is {verdict}.", link)


def _latest(latest: Latest, trend: Sequence[Any]) -> Iterator[Block]:
    run, now, before = latest.run, trend[-1], trend[-2] if trend[1:] else None

    def since(name: str, shown: Callable[[float], str] = signed) -> str:
        if before is None or None in (getattr(now, name), getattr(before, name)):
            return ""
        return f"{shown(getattr(now, name) - getattr(before, name))} since {before.as_of_date}"

    def share(ead: float) -> str:
        return percent(ead / now.ead if now.ead else None)

    yield Headline(f"Latest published date: {run.as_of_date}")
    yield Tiles(
        [
            ("EAD-weighted LGD", percent(now.weighted_lgd), since("weighted_lgd", points)),
            (f"EAD, {run.reporting_currency}", amount(now.ead), since("ead")),
            ("Exposures", amount(now.exposures), since("exposures")),
            ("Fell back", amount(now.fallback_exposures), f"{share(now.fallback_ead)} of EAD"),
            ("In default", share(now.defaulted_ead), "of EAD"),
        ]
    )
    yield Links(
        [
            Hyperlink.to("Nightly report", "report", as_of=run.as_of_date),
            Hyperlink.to("Data findings", "findings", run_id=run.run_id),
            Hyperlink("Data Docs", f"data-docs/{run.run_id}/index.html"),
        ]
    )
    if before:
        same = [row for row in trend if row.reporting_currency == run.reporting_currency]
        lgd = _trend(trend, "weighted_lgd", "EAD-weighted LGD, %", 100)
        unit, name = (1e9, "billions") if now.ead >= 1e9 else (1e6, "millions")
        yield Plots([lgd, _trend(same, "ead", f"EAD, {name} of {run.reporting_currency}", 1 / unit)])
    if latest.movement:
        yield Headline("What moved the LGD", minor=True)
        yield from movement_blocks(latest.movement, every_part=False)
    yield Headline("Findings", minor=True)
    yield counts(latest.findings, run.run_id)


def _trend(rows: Sequence[Any], column: str, title: str, scale: float) -> Markup:
    known = [row for row in rows if getattr(row, column) is not None]
    days, axes = [row.as_of_date.toordinal() for row in known], new_plot(5.4, 2.1)
    axes.plot(days, [getattr(row, column) * scale for row in known], color=BLUE, marker="o", markersize=3)
    gap = (max(days, default=0) - min(days, default=0)) / 5
    ticks = days[-1:]
    for day in reversed(days):
        if ticks[-1] - day > gap:
            ticks.append(day)
    axes.set_xticks(ticks, [str(date.fromordinal(day)) for day in ticks])
    # On an axis that fits the data, a quiet book would look as wild as any other.
    low, high = axes.get_ylim()
    middle, reach = (low + high) / 2, max((high - low) / 2, abs(low + high) / 80)
    axes.set_ylim(middle - reach, middle + reach)
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    axes.set_title(title, loc="left", fontsize=10)
    return embed(axes, f"{title}, by as-of date")


def _recent(runs: Sequence[Any], zone: tzinfo) -> Grid:
    rows: list[list[Cell]] = [
        [
            Hyperlink.to(run.as_of_date, "report", as_of=run.as_of_date)
            if run.status == "published"
            else str(run.as_of_date),
            Hyperlink.to(run.run_id, "findings", run_id=run.run_id),
            *(state(run.status), amount(run.exposures), amount(run.ead), percent(run.weighted_lgd)),
            *(moment(run.started_at, zone), run.started_by),
        ]
        for run in runs
    ]
    return Grid(["As of", "Run", "Status", "Exposures", "EAD", "LGD", "Started", "By"], "lrlrrrll", rows)
