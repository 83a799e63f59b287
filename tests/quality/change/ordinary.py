"""The synthetic bank's nights, with more of the churn that a real book has, and a home that runs them."""

import copy
import json
import shutil
from contextlib import contextmanager
from datetime import date, timedelta

import numpy as np
import pandas as pd

from lgd_models.config.home import Home
from lgd_models.pipelines.new_home import starter_policy
from lgd_models.pipelines.night import dry_run
from lgd_models.scoring.policy import Policy
from lgd_models.synthetic.bank import SyntheticBank
from tests.bank import Bank

START = date(2026, 9, 30)
SLOTS = 20_011


class OrdinaryNights:
    """Loans are granted, repaid, default and cure as in the synthetic bank. On top of that:

    - at each month's end every item but cash is revalued, and a tenth of the older defaults are written off;
    - each day cards move, and one company loan in a hundred is drawn or prepaid by up to a half;
    - in a year a quarter of the obligors are rated anew, and a tenth of the prior liens are paid off.
    """

    def __init__(self, size, seed=0, start=START):
        self._bank = SyntheticBank(
            size, start, Policy.parse(starter_policy(), "The starter policy"), seed=seed
        )
        self._seed, self.start = seed, start

    def on(self, day):
        """The feeds, as frames."""
        feeds = {name: table.to_pandas() for name, table in self._bank.night_feeds(day).items()}
        loans, items = feeds["exposures"], feeds["collateral"]
        days = (day - self.start).days
        month_ends = pd.date_range(self.start + timedelta(days=1), day, freq="ME")

        written_off = np.zeros(len(loans), dtype=bool)
        for month, end in enumerate(month_ends):
            index = np.random.default_rng([self._seed, month]).normal(0.003, 0.01)
            own = self._draw(items["collateral_id"], 100 + month, "normal") * 0.02
            valued = (items["collateral_type"] != "cash").to_numpy()
            items["market_value"] *= np.where(valued, np.exp(index + own), 1)
            items.loc[valued, "valuation_date"] = end.date()
            old = pd.to_datetime(loans["default_date"]) < end - pd.DateOffset(years=1)
            written_off |= old.to_numpy() & (self._draw(loans["obligor_id"], 200 + month) < 0.1)

        card = (loans["exposure_class"] == "retail_qrre").to_numpy()
        loans["ead"] *= np.where(
            card, np.exp(0.2 * self._draw(loans["exposure_id"], 1000 + days, "normal")), 1
        )
        # A balance keeps its level for a hundred days, which start on a day of its own.
        spell = (days + 100 * self._draw(loans["exposure_id"], 1)) // 100
        level = 1 - 0.5 * ((self._draw(loans["exposure_id"], 2) * (spell + 7) * 997) % 1)
        loans["ead"] *= np.where(loans["exposure_class"].str.endswith("corporate"), level, 1)

        rated = self._draw(loans["obligor_id"], 3) * 4 * 365 < days
        notch = np.where(self._draw(loans["obligor_id"], 4) < 0.5, -1, 1)
        loans["rating"] = np.clip(loans["rating"].astype(int) + rated * notch, 1, 7)
        items.loc[self._draw(items["collateral_id"], 5) * 10 * 365 < days, "prior_liens"] = 0.0

        gone = loans["exposure_id"][written_off]
        for name in ("exposures", "collateral", "guarantees"):
            feeds[name] = feeds[name][~feeds[name]["exposure_id"].isin(gone)].reset_index(drop=True)
        feeds["exposures"] = feeds["exposures"].round({"ead": 2})
        feeds["collateral"] = feeds["collateral"].round({"market_value": 2})
        return feeds

    def _draw(self, identifiers, purpose, kind="uniform"):
        """A random number for each identifier, which is the same on every day."""
        drawn = getattr(np.random.default_rng([self._seed, 1, purpose + 1000]), kind)(size=SLOTS)
        return drawn[identifiers.fillna("X0").str[1:].astype("int64").to_numpy() % SLOTS]


class NightlyBank(Bank):
    """The example's model under the starter policy, with a margin that goes by the rating."""

    def __init__(self, folder, warehouse_url="sqlite:///warehouse.db", **policy):
        super().__init__(folder, warehouse_url)
        shutil.rmtree(self.folder / "feeds")
        (self.folder / "own.toml").write_text(starter_policy())
        margins = {str(rating): rating / 100 for rating in range(1, 8)}
        self.configure("own.toml", moc={"by": "rating", "default": 0.02, "values": margins}, **policy)
        self.add_version("2020-01-01")

    def add_version(self, start):
        said = self.lgd(
            "model", "register", "model.json", "--name", "main", "--policy", "own.toml", "--by", "a"
        )
        self.lgd("model", "approve", said.out.split()[1].rstrip("."), "--by", "b", "--from", start)

    def deliver(self, feeds, day):
        for name, frame in feeds.items():
            self.file(name, str(day)).parent.mkdir(parents=True, exist_ok=True)
            frame.to_csv(self.file(name, str(day)), index=False)

    def publish(self, feeds, day, *options):
        """Returns the alerts."""
        self.deliver(feeds, day)
        return json.loads(self.run("--json", *options, day=str(day)).out)["alerts"]

    def foretell(self, feeds, day):
        """What lgd check says of a night."""
        self.deliver(feeds, day)
        return dry_run.check(Home.open(self.folder), day)

    @contextmanager
    def copy(self):
        """The home as it is now, with its SQLite warehouse, to try one night in."""
        twin = copy.copy(self)
        twin.folder = shutil.copytree(self.folder, self.folder.with_name(f"{self.folder.name}-copy"))
        twin.url = self.url.set(database=str(twin.folder / "warehouse.db"))
        try:
            yield twin
        finally:
            shutil.rmtree(twin.folder)


def verdict(bank, feeds, day):
    """Runs a night. Returns "blocked", "alerted" or "quiet", and what was said."""
    bank.deliver(feeds, day)
    result = bank.run("--json", day=str(day), expect=None)
    assert result.status in (0, 3), result.err
    if result.status:
        return "blocked", result.err.rpartition("Auditing")[2].strip()
    alerts = json.loads(result.out)["alerts"]
    return "alerted" if alerts else "quiet", "\n".join(alerts)


def share_that_fell(right, scores):
    """The share of EAD whose published LGD is lower than it should be."""
    fell = scores["lgd_final"].reindex(right.index) < right["lgd_final"] - 1e-6
    return right["ead"][fell].sum() / right["ead"].sum()
