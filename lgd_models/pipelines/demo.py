"""A home for the synthetic bank, with its feeds and an approved tree, and what its nights then published."""

import fcntl
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

import pyarrow.csv

from lgd_models.backtest.quarters import Quarter
from lgd_models.config.home import Home
from lgd_models.development.evidence import Recipe
from lgd_models.errors import UsageError
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.modelling import registration, training
from lgd_models.pipelines.modelling.card import store_card
from lgd_models.pipelines.modelling.training_data import DataRequest
from lgd_models.pipelines.new_home import starter_policy
from lgd_models.pipelines.nightly import Outcome
from lgd_models.pipelines.runs.schedule import Schedule
from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.scoring.policy import Policy
from lgd_models.synthetic.bank import SyntheticBank
from lgd_models.synthetic.extracts import Feeds
from lgd_models.synthetic.workouts import DISCOUNT_RATE
from lgd_models.warehouse import backtests, exports, runs
from lgd_models.warehouse.backtests import StoredVerdict

log = logging.getLogger(__name__)

SIZE = 10_000
QUARTERS = 3
DAYS_AHEAD = 7
FEATURES = ("coverage_ratio", "collateral_type", "counterparty_type")
MARK = ".lgd-demo"
"""Holds the lgd.toml that the demo wrote. A home whose settings have changed since may be a real one."""
OWN_FILES = (
    "policy.toml",
    "feeds",
    "archive",
    "models",
    "reports",
    "airflow",
    "warehouse.db",
    "warehouse.db-*",
)

SETTINGS = f"""\
# A synthetic bank, made by lgd demo. Running that again replaces its feeds, models and results.
# Once this file is edited, lgd demo leaves the folder alone.

synthetic = true
reporting_currency = "EUR"

[warehouse]
url = "sqlite:///warehouse.db"
keep = ["country"]
protection = true

[workout]
discount_rate = {DISCOUNT_RATE}

[feeds]
exposures.path = "feeds/{{as_of}}/exposures.csv"
collateral.path = "feeds/{{as_of}}/collateral.csv"
guarantees.path = "feeds/{{as_of}}/guarantees.csv"
fx_rates.path = "feeds/{{as_of}}/fx_rates.csv"
defaults.path = "feeds/defaults.csv"
cashflows.path = "feeds/cashflows.csv"
macro.path = "feeds/macro.csv"
"""


@dataclass(frozen=True)
class Demo:
    home: Home
    nights: list[date]
    trained: training.Trained

    def dag_runs(self) -> Iterator[tuple[str, dict[str, str]]]:
        """With no scheduler to see the asset event, the backtest is started after each quarter end."""
        for day in self.nights:
            yield "lgd_nightly", {"as_of": str(day)}
            if day == Quarter.of(day).last_day:
                yield "lgd_backtest", {}


@dataclass(frozen=True)
class Results:
    model: str
    """As `lgd model show` prints it."""
    night: Outcome
    verdicts: list[StoredVerdict]
    backtest_report: str
    query: str
    first_rows: list[dict[str, Any]]


def obstacle(folder: Path) -> str | None:
    """Why the demo may not use a folder. None for one that is new, empty or an earlier demo."""
    settings, mark = folder / "lgd.toml", folder / MARK
    with _reporting_faults():
        if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
            return None
        if mark.is_file():
            edited = settings.exists() and settings.read_bytes() != mark.read_bytes()
            return f"{folder} is an earlier demo whose lgd.toml has been edited" if edited else None
        if settings.exists():
            return f"{folder} is a home that the demo did not make"
        return f"{folder} is not an empty folder"


@contextmanager
def claimed(folder: Path) -> Iterator[Home]:
    """The folder as a demo home, which no other demo enters until the block ends."""
    if why := obstacle(folder):
        raise UsageError(f"{why}, so it is left alone. Name a new folder: lgd --home DIR demo")
    with _reporting_faults():
        folder.mkdir(parents=True, exist_ok=True)
        mark = (folder / MARK).open("ab")
    with mark:
        try:
            fcntl.flock(mark, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UsageError(f"Another demo is running in {folder}. Wait for it to end.") from None
        with _reporting_faults():
            (folder / "lgd.toml").unlink(missing_ok=True)
            # The demo publishes only a few of the earlier dates, and the others are not missed.
            settings = f"{SETTINGS}\n[schedule]\ngaps_from = {datetime.now(UTC).date()}\n"
            for name in (MARK, "lgd.toml"):
                (folder / name).write_bytes(settings.encode())
        yield Home.open(folder)


def clear(home: Home) -> None:
    """Removes what an earlier demo made. A user's other files stay, and so does whatever a link points to."""
    if (home.folder / "feeds").exists():
        log.info("Replacing the earlier demo.")
    with _reporting_faults():
        for path in [path for pattern in OWN_FILES for path in home.folder.glob(pattern)]:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()


def nights(home: Home, now: datetime) -> list[date]:
    """The last few quarter ends, and the latest dates that `lgd status` and `lgd airflow` expect."""
    schedule = Schedule(home.settings.timezone, home.settings.schedule)
    ends = (_last_quarter(home, now).plus(-back).last_day for back in range(QUARTERS))
    return sorted({*ends, schedule.last_due(now), schedule.last_ended(now)})


def prepare(home: Home, now: datetime) -> Demo:
    """Trains and approves the tree. The feeds run some days ahead, for the nights that a user tries next."""
    days, quarter = nights(home, now), _last_quarter(home, now)
    # Each backtest looks back a year, and must find no workout that the tree has learned from.
    learned_until = quarter.plus(-QUARTERS - 3).last_day
    ahead = [days[-1] + timedelta(days=count + 1) for count in range(DAYS_AHEAD)]
    log.info("Drawing a synthetic bank of about %s exposures, with twelve years of defaults.", f"{SIZE:,}")
    bank = SyntheticBank(SIZE, quarter.last_day, Policy.parse(starter_policy(), "The starter policy"))
    with _reporting_faults():
        (home.folder / "policy.toml").write_text(starter_policy(), "utf-8")
        _write(bank.history_feeds(days[-1]), home.folder / "feeds")
        for day in [learned_until, *days, *ahead]:
            _write(bank.night_feeds(day), home.folder / "feeds" / str(day))
    with Installation(home) as site:
        request = DataRequest(FEATURES, as_of=learned_until)
        # More collateral never raises the LGD.
        recipe = Recipe(
            estimator="regression_tree", params={"monotonic": {"coverage_ratio": -1}, "max_leaves": 16}
        )
        trained = training.train(site, "synthetic", request, recipe, by="demo-modeller", policy_file=None)
        label = trained.version.label
        site.registry.approve(label, "demo-approver", learned_until + timedelta(days=1), "Synthetic demo")
        store_card(site, label)
    log.info("Approved %s.", label)
    return Demo(home, days, trained)


def results(demo: Demo) -> Results:
    with Installation(demo.home) as site:
        model = registration.describe(site.registry.get(demo.trained.version.label))
        run = StoredRun.published(site, demo.nights[-1])
        with site.warehouse.read() as connection:
            findings, verdicts = runs.count_findings(connection, run.run_id), backtests.verdicts(connection)
            query, rows = exports.example(connection, run.as_of, 5)
        night = Outcome(run.as_of, run.run_id, "published", run.manifest.totals, findings)
        return Results(model, night, verdicts, site.store.location(verdicts[-1].report), query, rows)


def _last_quarter(home: Home, now: datetime) -> Quarter:
    today = Schedule(home.settings.timezone, home.settings.schedule).local(now).date()
    return Quarter.of(today).plus(-1)


def _write(feeds: Feeds, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    plain = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")
    for name, table in feeds.items():
        with (folder / f"{name}.csv").open("wb") as file:
            pyarrow.csv.write_csv(table, file, plain)


@contextmanager
def _reporting_faults() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UsageError(
            f"{error.filename or 'The demo'}: {error.strerror}. Name another folder: lgd --home DIR demo"
        ) from None
