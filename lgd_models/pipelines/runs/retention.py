"""Drops old daily runs, and keeps month-ends, final dates and what backtests need."""

import logging
from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta

import pandas as pd

from lgd_models.backtest import in_default, sample
from lgd_models.backtest.quarters import dates_to_keep
from lgd_models.config.due_dates import DueDates
from lgd_models.pipelines.defaults.workouts import load_workouts
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.runs.closing import check_open
from lgd_models.warehouse import dates, lookups, past_scores, runs, scores

log = logging.getLogger(__name__)

A_FULL_YEAR = timedelta(days=367)


@dataclass(frozen=True)
class Dropped:
    as_of: date
    run_ids: list[int]
    scores: int


@dataclass(frozen=True)
class PruningPlan:
    before: date | None
    drop: list[Dropped]
    keep: list[date]
    """The published dates before `before` that stay."""


def plan(site: Installation, before: date | None) -> PruningPlan:
    with site.warehouse.read() as connection:
        # A date that was published far ahead must not make this week look old.
        published = [day for day in runs.published_dates(connection) if day <= site.home.today()]
        final = [day for day, found in dates.published(connection).items() if found.state == "final"]
        stored = lookups.runs_with_files(connection)
    if not published:
        return PruningPlan(before, [], [])
    before, due = before or published[-1] - A_FULL_YEAR, DueDates(site.home.settings.schedule)
    last_of_month = {(day.year, day.month): day for day in published}.values()
    month_ends = {due.month_end(day) for day in last_of_month}.intersection(published)
    keep = {*last_of_month, *month_ends, *final, *dates_to_keep(published)}
    by_date = defaultdict(list)
    for run in stored:
        if run.as_of_date < min(before, published[-1]) and run.as_of_date not in keep:
            by_date[run.as_of_date].append(run)
    drop = [
        Dropped(
            day,
            [run.run_id for run in own],
            sum(run.exposures or 0 for run in own if run.status in runs.ON_RECORD),
        )
        for day, own in by_date.items()
    ]
    return PruningPlan(before, drop, sorted(day for day in keep if day < before))


def prune(site: Installation, planned: PruningPlan) -> None:
    """Date by date, so that it can be stopped and started again."""
    needed = _needed_by_backtests(site) if planned.drop else {}
    for dropped in planned.drop:
        log.info("Dropping %s", dropped.as_of)
        _hide(site, dropped, needed.get(dropped.as_of, []))
        _free(site, dropped)


def _needed_by_backtests(site: Installation) -> dict[date, list[str]]:
    """By date, the exposures whose score of that date a known default is, or will be, held against."""
    if "defaults" not in site.home.settings.feeds:
        return {}
    workouts = load_workouts(site, None).table
    periods = [(sample.year_before_default(workouts), False)]
    periods += [(in_default.after_years_in_default(workouts, years), True) for years in in_default.YEARS]
    with site.warehouse.read() as connection:
        found = pd.concat(
            past_scores.first_scores(connection, each, defaulted=flag) for each, flag in periods
        )
    needed = defaultdict(set)
    for day, exposure_id in zip(found["as_of_date"].dt.date, found["exposure_id"], strict=True):
        needed[day].add(exposure_id)
    return {day: sorted(ids) for day, ids in needed.items()}


def _hide(site: Installation, dropped: Dropped, needed: list[str]) -> None:
    """From here on no reader sees the date."""
    with site.warehouse.write(lock=f"publish {dropped.as_of}") as connection:
        check_open(connection, dropped.as_of, "pruned")
        current = runs.published(connection, dropped.as_of)
        if current is not None and current.run_id in dropped.run_ids:
            past_scores.keep(connection, current.run_id, dropped.as_of, needed)
        for run_id in dropped.run_ids:
            runs.change(connection, run_id, runs.ON_RECORD, status="pruned")
            runs.change(connection, run_id, ["running"], status="abandoned", message="The date was pruned.")
            runs.change(connection, run_id, runs.ENDED, discarded=True)


def _free(site: Installation, dropped: Dropped) -> None:
    with site.warehouse.read() as connection:
        rows = lookups.runs_with_files(connection, dropped.as_of)
    # A run that has started since the plan was made has its rows in the same partition.
    if not site.warehouse.is_sqlite and all(row.run_id in dropped.run_ids for row in rows):
        scores.drop_partition(site.warehouse, dropped.as_of)
    site.store.remove(f"reports/nightly/{dropped.as_of}")
    for row in (row for row in rows if row.run_id in dropped.run_ids):
        if row.folder:
            site.store.remove(row.folder)
        with site.warehouse.write() as connection:
            scores.delete(connection, row.run_id, dropped.as_of)
            runs.forget_findings(connection, row.run_id)
            runs.change(connection, row.run_id, runs.ENDED, folder=None, manifest=None)
