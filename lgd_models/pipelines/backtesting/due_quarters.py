"""The quarterly backtest: which quarters are due, and one quarter from the feeds to its stored report."""

import logging
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime
from typing import TYPE_CHECKING

from lgd_models import __version__
from lgd_models.backtest.quarters import JUST_ENDED, Quarter, closed_quarters, closing_date
from lgd_models.config.due_dates import DueDates
from lgd_models.config.home import Home
from lgd_models.pipelines.installation import Installation
from lgd_models.warehouse import backtests, runs
from lgd_models.warehouse.backtests import StoredVerdict
from lgd_models.warehouse.store import sha256

if TYPE_CHECKING:
    from lgd_models.pipelines.backtesting.quarter import Tested

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class QuarterOutcome:
    """`report` says where the page is. `new` is False where this very result was already stored."""

    quarter: str
    as_of: date
    verdict: str
    reasons: list[str]
    report: str
    new: bool


def due_quarters(home: Home) -> list[str]:
    """The quarters that a publication has closed, and whose backtest is lacking or outdated. Oldest first."""
    if "defaults" not in home.settings.feeds:
        log.info("No defaults feed is listed in lgd.toml, so there is nothing to backtest.")
        return []
    with Installation(home) as site, site.warehouse.read() as connection:
        done = backtests.settled(connection)
        closed = closed_quarters(runs.published_dates(connection), DueDates(home.settings.schedule))
    # A far date that someone accepted must not close every quarter up to it.
    over = [quarter for quarter in closed if quarter.last_day <= home.today() + JUST_ENDED]
    return [str(quarter) for quarter in over if str(quarter) not in done]


def run_quarter(home: Home, quarter: str, *, by: str, only_if_due: bool = False) -> QuarterOutcome:
    """With `only_if_due`, a quarter that is done, even by a concurrent run, stays as it is."""
    wanted = Quarter.parse(quarter)
    with Installation(home) as site:
        with site.warehouse.read() as connection:
            stored = _of_quarter(backtests.verdicts(connection), wanted)
            settled = str(wanted) in backtests.settled(connection)
        if only_if_due and stored and settled:
            return _outcome(site, stored, new=False)
        return backtest_quarter(site, wanted, by=by, only_if_due=only_if_due)[0]


def backtest_quarter(
    site: Installation, quarter: Quarter, *, by: str, only_if_due: bool = False
) -> tuple[QuarterOutcome, "Tested"]:
    """A quarter that no publication has closed yet is tested as of its last day, and stays due."""
    import pandas as pd

    from lgd_models.pipelines.backtesting.quarter import examine

    with site.warehouse.read() as connection:
        closing = closing_date(
            quarter, runs.published_dates(connection), DueDates(site.home.settings.schedule)
        )
        run = runs.published(connection, closing) if closing else None
    as_of, run_id = (run.as_of_date, run.run_id) if run else (quarter.last_day, None)
    tested = examine(site, quarter, as_of, closed_by_publication=run is not None)
    verdict, tests = tested.backtest.verdict, pd.DataFrame(tested.backtest.results)
    # Named by what was found, so that no other result replaces the page that a verdict points to.
    found = f"{as_of} {run_id} {tests.to_csv()} {tested.sample.to_csv()} {tested.details}"
    report = f"reports/backtest-{quarter}-{sha256(found.encode())[:8]}.html"
    ours = StoredVerdict(
        str(quarter), as_of, verdict.light, verdict.reasons, len(tested.backtest.cases), report, run_id
    )
    with site.warehouse.write(lock="backtests") as connection:
        stored = _of_quarter(backtests.verdicts(connection), quarter)
        settled = str(quarter) in backtests.settled(connection)
        if only_if_due and stored and settled:
            return _outcome(site, stored, new=False), tested
        site.store.write(report, tested.page.encode())
        # The same result on a restated date is saved too, or the quarter would stay due.
        if stored != ours or (run_id is not None and not settled):
            record = asdict(ours) | {
                "details": tested.details,
                "code_version": __version__,
                "started_by": by,
                "recorded_at": datetime.now(UTC),
            }
            record["as_of_date"] = record.pop("as_of")
            backtests.save(connection, record, tests, tested.sample)
    if stored and stored != ours:
        log.info(
            "The earlier verdict, %s, stays on record with %s.",
            stored.verdict,
            site.store.location(stored.report),
        )
    return _outcome(site, ours, new=stored != ours), tested


def _of_quarter(verdicts: list[StoredVerdict], quarter: Quarter) -> StoredVerdict | None:
    return next((stored for stored in verdicts if stored.quarter == str(quarter)), None)


def _outcome(site: Installation, stored: StoredVerdict, *, new: bool) -> QuarterOutcome:
    report = site.store.location(stored.report)
    return QuarterOutcome(stored.quarter, stored.as_of, stored.verdict, stored.reasons, report, new)
