"""The first page: whether last night's LGDs are out and sound."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, tzinfo

from markupsafe import Markup

from lgd_models.reports.blocks import (
    Banner,
    Block,
    Buttons,
    Calendar,
    Cell,
    Grid,
    Headline,
    Hyperlink,
    Lead,
    Light,
    Plots,
    Text,
    Tiles,
    as_html,
)
from lgd_models.reports.findings import FindingKind, counts
from lgd_models.reports.formats import amount, percent, points, signed, some_dates
from lgd_models.reports.movement import Movement, movement_blocks
from lgd_models.reports.page import trend_plot
from lgd_models.reports.runs import RunFacts, caveats, moment, state
from lgd_models.reports.standing import DateStanding, buttons, lead_blocks, state_light
from lgd_models.reports.visitor import Visitor
from lgd_models.warehouse.backtests import StoredVerdict
from lgd_models.warehouse.runs import Run


@dataclass(frozen=True)
class Latest:
    """The newest published date."""

    run: RunFacts
    standing: DateStanding
    alerts: list[str]
    findings: list[FindingKind]
    movement: Movement | None


@dataclass(frozen=True)
class Overview:
    lead: DateStanding
    troubles: Sequence[DateStanding]
    """Other dates that need someone, oldest first."""
    further_troubles: Sequence[date]
    month_end: DateStanding | None
    """The latest that is published, unless it is signed off."""
    calendar: Sequence[DateStanding]
    by_week: bool
    latest: Latest | None
    trend: Sequence[Run]
    """Those of the published dates, oldest first."""
    recent: Sequence[Run]
    backtest: StoredVerdict | None
    zone: tzinfo
    synthetic: bool


def overview_page(view: Overview, visitor: Visitor) -> str:
    blocks = [*_state(view, visitor), *_reminders(view, visitor), Headline("Recent dates"), _calendar(view)]
    if view.latest:
        blocks += _latest(view.latest, view.trend, visitor)
    if view.recent:
        blocks += [Headline("Recent runs"), runs_grid(view.recent, view.zone)]
    return as_html("Last night's LGDs", blocks, view.synthetic, refresh=view.lead.is_busy)


def _state(view: Overview, visitor: Visitor) -> Iterator[Block]:
    """The page is green only if no date needs anyone."""
    count = len(view.troubles) + len(view.further_troubles)
    if count and view.lead.state in ("published", "final"):
        others = f"{count:,} other dates need" if count > 1 else "another date needs"
        title = f"{view.lead.as_of} is published, but {others} a look"
        yield Lead("amber", title, ["Mend the earliest first: later ones can build on it."], Buttons([]))
    else:
        alerted = view.latest is not None and bool(view.latest.alerts)
        yield from lead_blocks(
            view.lead, visitor, "Read its alerts, below." if alerted else "Nothing needs doing."
        )
        if count:
            yield Headline("Other dates that need a look", minor=True)
    if count:
        rows: list[list[Cell]] = [
            [
                Hyperlink.to(each.as_of, "day", as_of=each.as_of),
                state_light(each),
                next(iter([*(stop.what for stop in each.obstacles), *each.waits_for]), ""),
                Buttons(buttons(each, visitor)[:2]),
            ]
            for each in view.troubles
        ]
        yield Grid([""] * 4, "llll", rows)
    if view.further_troubles:
        yield Text(
            f"And {some_dates(view.further_troubles, 4)}. A backfill of lgd_nightly runs a range in order."
        )


def _reminders(view: Overview, visitor: Visitor) -> Iterator[Block]:
    if visitor.paused_dag_url:
        link = Hyperlink("Unpause it", visitor.paused_dag_url)
        yield Banner("amber", "lgd_nightly is paused, so no night runs, not even one started here.", link)
    if view.backtest and view.backtest.verdict in ("amber", "red"):
        quarter, verdict = view.backtest.quarter, view.backtest.verdict
        link = Hyperlink.to("See why", "backtest", quarter=quarter)
        yield Banner(verdict, f"The latest backtest, of {quarter}, is {verdict}.", link)
    if view.month_end and "sign_off" in view.month_end.actions(visitor):
        day = view.month_end.as_of
        link = Hyperlink.to(f"Sign off {day}", "act", action="sign_off", as_of=day)
        yield Banner("grey", f"The end of {day:%B %Y} is published, and not yet signed off.", link)


def _calendar(view: Overview) -> Calendar:
    missed = {view.lead.as_of, *(each.as_of for each in view.troubles), *view.further_troubles}

    def light(each: DateStanding) -> Light:
        if each.is_out and each.attempt and not each.is_busy:
            # A restatement that was stopped leaves the date as it was.
            each = replace(each, attempt=None)
        blank = each.state == "not run" or (each.state == "missing" and each.as_of not in missed)
        return Light("" if each.is_due else "day off", "plain") if blank else state_light(each)

    pattern = "%d %b" if view.by_week else "%d %b %Y"
    days = [(Hyperlink.to(f"{e.as_of:{pattern}}", "day", as_of=e.as_of), light(e)) for e in view.calendar]
    return Calendar([f"{each.as_of:%a}" for each in view.calendar[:7]] if view.by_week else [], days)


def _latest(latest: Latest, trend: Sequence[Run], visitor: Visitor) -> Iterator[Block]:
    run, now, before = latest.run, trend[-1], trend[-2] if trend[1:] else None

    def since(name: str, shown: Callable[[float], str] = signed) -> str:
        if before is None or None in (getattr(now, name), getattr(before, name)):
            return ""
        return f"{shown(getattr(now, name) - getattr(before, name))} since {before.as_of_date}"

    def share(ead: float | None) -> str:
        return percent(ead / now.ead if ead is not None and now.ead else None)

    yield Headline(f"Latest published date: {run.as_of_date}")
    report = Hyperlink.to("See the report", "report", as_of=run.as_of_date)
    yield from (Banner("amber", alert, report) for alert in latest.alerts)
    yield from caveats(run)
    yield Tiles(
        [
            ("EAD-weighted LGD", percent(now.weighted_lgd), since("weighted_lgd", points)),
            (f"EAD, {run.reporting_currency}", amount(now.ead), since("ead")),
            ("Exposures", amount(now.exposures), since("exposures")),
            ("Fell back", amount(now.fallback_exposures), f"{share(now.fallback_ead)} of EAD"),
            ("In default", share(now.defaulted_ead), "of EAD"),
        ]
    )
    yield Buttons(
        buttons(latest.standing, visitor) if latest.standing.state in ("published", "final") else [],
        [
            Hyperlink.to("Nightly report", "report", as_of=run.as_of_date),
            Hyperlink.to("Scores", "scores", as_of=run.as_of_date),
            Hyperlink.to("Data findings", "findings", run_id=run.run_id),
            Hyperlink("Data Docs", f"data-docs/{run.run_id}/index.html"),
        ],
    )
    if before:
        same = [row for row in trend if row.reporting_currency == run.reporting_currency]
        lgd = _trend(trend, "weighted_lgd", "EAD-weighted LGD, %", 100)
        unit, name = (1e9, "billions") if (now.ead or 0) >= 1e9 else (1e6, "millions")
        yield Plots([lgd, _trend(same, "ead", f"EAD, {name} of {run.reporting_currency}", 1 / unit)])
    if latest.movement:
        yield Headline("What moved the LGD", minor=True)
        yield from movement_blocks(latest.movement, every_part=False)
    yield Headline("Findings", minor=True)
    yield counts(latest.findings, run.run_id)


def _trend(rows: Sequence[Run], column: str, title: str, scale: float) -> Markup:
    values = {row.as_of_date: getattr(row, column) for row in rows}
    return trend_plot({day: value * scale for day, value in values.items() if value is not None}, title)


def runs_grid(runs: Sequence[Run], zone: tzinfo) -> Grid:
    rows: list[list[Cell]] = [
        [
            Hyperlink.to(run.as_of_date, "day", as_of=run.as_of_date),
            Hyperlink.to(run.run_id, "findings", run_id=run.run_id),
            *(state(run.status), amount(run.exposures), amount(run.ead), percent(run.weighted_lgd)),
            *(moment(run.started_at, zone), run.started_by),
            "; ".join(filter(None, [run.restate_reason, run.accept_reason])),
        ]
        for run in runs
    ]
    return Grid(
        ["As of", "Run", "Status", "Exposures", "EAD", "LGD", "Started", "By", "Reason"], "lrlrrrlll", rows
    )
