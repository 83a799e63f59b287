"""The pages on which operations follow and mend dates: the overview, one date, and an action's effect."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd

from lgd_models.analysis import aggregates
from lgd_models.config.home import Home
from lgd_models.errors import LgdError, Refused
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.modelling.impact import figures_from_feeds
from lgd_models.pipelines.night.alert_on_movement import alert_on_movement
from lgd_models.pipelines.reporting import page_cache, run_findings
from lgd_models.pipelines.reporting.explanation import facts
from lgd_models.pipelines.reporting.ranked_findings import has_scores
from lgd_models.pipelines.reporting.report import known_movement
from lgd_models.pipelines.reporting.standing import Standings
from lgd_models.pipelines.runs import closing
from lgd_models.pipelines.runs.date_rules import MOST_DAYS_AHEAD
from lgd_models.pipelines.runs.status import missing_dates
from lgd_models.pipelines.runs.stored_run import StoredRun, previous_run
from lgd_models.reports.blocks import Banner, Hyperlink, as_html
from lgd_models.reports.day import Effect, action_blocks, day_blocks
from lgd_models.reports.overview import Latest, Overview, overview_page
from lgd_models.reports.standing import LABELS, Action, DateStanding
from lgd_models.reports.visitor import READER, Visitor
from lgd_models.warehouse import backtests, dates, lookups
from lgd_models.warehouse.dates import CapitalFigures

TREND_DATES, RECENT_RUNS, FEW, WEEKS, MONTHS = 90, 10, 4, 5, 12
JUST_TRIED = timedelta(days=2)
QUICK_TO_SCORE = 100_000
"""A restatement of a larger book is tried out only on request."""


def overview(home: Home, visitor: Visitor = READER) -> str:
    with Installation(home) as site:
        standings = Standings(site, visitor, datetime.now(UTC))
        with site.warehouse.read() as connection:
            trend = lookups.latest_published(connection, TREND_DATES)
            recent, verdicts = lookups.recent_runs(connection, RECENT_RUNS), backtests.verdicts(connection)
        lead, troubles = _news(standings), _troubles(standings)
        others = [day for day in troubles if day != lead]
        tried = [day for day in others if day in standings.newest or day in standings.waiting]
        # The earliest are mended first, and a long gap must not hide a night that has just stopped.
        shown = sorted({*others[:FEW], *tried[-FEW:]})
        view = Overview(
            lead=standings.of(lead),
            troubles=[standings.of(day) for day in shown],
            further_troubles=[day for day in others if day not in shown],
            month_end=_open_month_end(standings),
            calendar=[standings.of(day, in_full=False) for day in _calendar(standings)],
            by_week=home.settings.schedule.days != "month_end",
            latest=_latest(StoredRun.get(site, trend[0].run_id), standings) if trend else None,
            trend=trend[::-1],
            recent=recent,
            backtest=verdicts[-1] if verdicts else None,
            zone=ZoneInfo(home.settings.timezone),
            synthetic=home.settings.synthetic,
        )
    return overview_page(view, visitor)


def day(home: Home, as_of: date, visitor: Visitor = READER) -> str:
    with Installation(home) as site:
        standing = Standings(site, visitor, datetime.now(UTC)).of(as_of)
        with site.warehouse.read() as connection:
            tries, events = lookups.runs_of(connection, as_of), dates.events_of(connection, as_of)
    blocks = day_blocks(standing, visitor, tries, events, ZoneInfo(home.settings.timezone))
    return as_html(f"{as_of:%A} {as_of}", blocks, home.settings.synthetic, refresh=standing.is_busy)


def offered(site: Installation, action: Action, as_of: date, visitor: Visitor) -> DateStanding:
    """How the date stands, if that allows the action."""
    standing = Standings(site, visitor, datetime.now(UTC)).of(as_of)
    if action not in standing.actions(visitor):
        with site.warehouse.read() as connection:
            closing.check_open(connection, as_of, "changed")
        raise Refused(f'{as_of} is {standing.state}, so "{LABELS[action]}" does not apply to it now.')
    return standing


def confirmation(
    site: Installation, action: Action, standing: DateStanding, by: str, seal: str, try_out: bool = False
) -> str:
    blocks = action_blocks(action, standing, _effect(site, action, standing, try_out), by, seal)
    return as_html(f"{standing.label(action)}: {standing.as_of}", blocks, site.home.settings.synthetic)


def _news(standings: Standings) -> date:
    """The latest date that is late or that something has happened to."""
    last_due = standings.schedule.last_due(standings.now)
    touched = {*standings.newest, *standings.waiting, *(run.as_of for run in standings.visitor.runs)}
    withdrawn = {day for day, known in standings.known.items() if known.state == "withdrawn"}
    latest = max({last_due, *(day for day in touched - withdrawn if day <= _horizon(standings))})
    if standings.of(latest, in_full=False).state != "missing":
        return latest
    # A night that has stopped is mended before the ones that were never run after it.
    before = max((day for day in standings.newest if day < latest), default=None)
    return before if before and standings.of(before, in_full=False).state in ("blocked", "failed") else latest


def _troubles(standings: Standings) -> list[date]:
    """Gaps, stale dates, and other dates that were just tried. Oldest first, the order to mend them in."""
    last_due, known = standings.schedule.last_due(standings.now), standings.known
    gaps = {*missing_dates(standings.schedule.dates, known, last_due), *({last_due} - known.keys())}
    tried = {day for day, run in standings.newest.items() if run.started_at > standings.now - JUST_TRIED}
    tried |= {run.as_of for run in standings.visitor.runs if run.state in ("queued", "running")}
    unsettled = {
        day
        for day in tried - gaps
        if day <= _horizon(standings)
        and standings.of(day, in_full=False).state in ("blocked", "failed", "running", "waiting")
    }
    return sorted({*gaps, *unsettled, *standings.stale})


def _horizon(standings: Standings) -> date:
    """A run of a later date has a mistyped year, and is no news."""
    return standings.site.home.today() + timedelta(days=MOST_DAYS_AHEAD)


def _open_month_end(standings: Standings) -> DateStanding | None:
    """The latest month-end that is published, unless it is signed off."""
    due, today = standings.schedule.dates, standings.site.home.today()
    ended = (day for day in reversed(standings.known) if day <= today and day == due.month_end(day))
    found = next(ended, None)
    return standings.of(found) if found and standings.known[found].state == "published" else None


def _calendar(standings: Standings) -> list[date]:
    today, due = standings.site.home.today(), standings.schedule.dates
    if due.settings.days == "month_end":
        return due.before(today + timedelta(days=1), MONTHS)[::-1]
    monday = today - timedelta(days=today.weekday(), weeks=WEEKS - 1)
    return [monday + timedelta(days=later) for later in range(7 * WEEKS)]


def _latest(run: StoredRun, standings: Standings) -> Latest:
    return Latest(
        run=facts(run),
        standing=standings.of(run.as_of),
        alerts=alert_on_movement(run),
        findings=run_findings.kinds(run),
        movement=known_movement(run),
    )


def _effect(site: Installation, action: Action, standing: DateStanding, try_out: bool) -> Effect:
    as_of, currency = standing.as_of, site.home.settings.reporting_currency
    previous = previous_run(site, as_of)
    before = [(f"The date before, {previous.as_of}", _published_figures(previous))] if previous else []
    current = StoredRun.published(site, as_of) if standing.is_out else None
    now = [(f"Published, run {current.run_id}", _published_figures(current))] if current else []
    if action == "accept" and standing.attempt:
        blocked = _blocked_figures(StoredRun.get(site, standing.attempt.run_id))
        return Effect([*(now or before), *([("If accepted", blocked)] if blocked else [])], currency)
    if action == "withdraw":
        return Effect([*now, *before], currency)
    if action in ("sign_off", "reopen"):
        return Effect([*before, *now], currency)
    if action == "run":
        return Effect(before, currency)
    if not (try_out or (current and (current.row.exposures or 0) <= QUICK_TO_SCORE)):
        link = Hyperlink.to("Work it out", "act", action=action, as_of=as_of, try_out=1)
        said = "The effect is known once the whole book is scored, which takes about as long as a night."
        return Effect(now, currency, Banner("grey", said, link))
    try:
        anew = _of(figures_from_feeds(site, as_of))
    except LgdError as error:
        return Effect(now, currency, Banner("red", f"As the feeds are now, the run would stop:\n{error}"))
    return Effect([*now, ("From the feeds as they are now", anew)], currency)


def _published_figures(run: StoredRun) -> CapitalFigures:
    def add_up() -> CapitalFigures:
        with run.site.warehouse.read() as connection:
            return dates.figures(connection, run.row)

    return page_cache.value(run, "figures", CapitalFigures, add_up)


def _blocked_figures(run: StoredRun) -> CapitalFigures | None:
    """None where it was blocked before it was scored."""
    if not has_scores(run):
        return None
    columns = ["ead", "method", "lgd_final", "expected_loss", "risk_weight"]
    sums = [aggregates.amounts(run.scores(shard, columns).to_pandas()).sum() for shard in run.shards]
    return _of(aggregates.Figures.of(pd.DataFrame(sums).sum()))


def _of(figures: aggregates.Figures) -> CapitalFigures:
    return CapitalFigures(figures.lgd, figures.ead, figures.rwa, figures.expected_loss)
