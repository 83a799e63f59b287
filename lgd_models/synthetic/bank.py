"""A bank through time: loans are granted, repaid and revalued, and some default and are worked out."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from lgd_models.scoring.book import Book
from lgd_models.scoring.collateral import shares
from lgd_models.scoring.drivers import derive
from lgd_models.scoring.policy import Policy
from lgd_models.synthetic import economy
from lgd_models.synthetic.economy import YEAR
from lgd_models.synthetic.extracts import Feeds, as_table, night_feeds
from lgd_models.synthetic.lives import FACILITIES_PER_LIVE_ONE, HISTORY, NEVER, draw_lives
from lgd_models.synthetic.portfolio import RATES, Portfolio, draw_portfolio
from lgd_models.synthetic.terms import not_ended, with_drawn, with_terms
from lgd_models.synthetic.workouts import draw_workouts
from lgd_models.values import Floats, Ints
from lgd_models.workout.calendar import Dates

REPAID_BY_MATURITY = 0.4
DAYS_STILL_LISTED = 5
"""Protection stays in its feed for so long after it has ended."""
DRIVERS = [
    *("exposure_class", "counterparty_type", "industry", "seniority", "rating", "country"),
    *("legal_country", "collateral_type", "coverage_class", "coverage_ratio"),
]


class SyntheticBank:
    """About `size` exposures on any day from twelve years before `reference` to one year after it.

    Another reference date moves the whole history and changes nothing in it. `policy` derives the drivers of
    the defaults feed, which are those of a year before the default.
    """

    def __init__(self, size: int, reference: date, policy: Policy, *, seed: int = 0) -> None:
        random = np.random.default_rng(seed)
        self._reference, self._seed = reference, seed
        portfolio = draw_portfolio(round(size * FACILITIES_PER_LIVE_ONE), random)
        self._lives = draw_lives(portfolio.exposures, random)
        granted, matures = (self._dates(self._lives[name]) for name in ("granted", "matures"))
        self._granted = with_terms(portfolio, granted, matures, np.random.default_rng([seed, 1]))
        self._defaults, self._flows = draw_workouts(self._at_default(policy), random)
        # Provisions know something of the loss to come, and far from all.
        self._provided = 0.5 * self._defaults["lgd"] + random.uniform(0, 0.3, len(self._defaults))

    def night_feeds(self, as_of: date) -> Feeds:
        """exposures, collateral, guarantees and fx_rates at the end of a day."""
        day, lives = (as_of - self._reference).days, self._lives
        today = np.full(len(lives), day)
        known = not_ended(self._on(today), self._dates(today - DAYS_STILL_LISTED))
        in_default = (lives["defaulted"] <= day) & (day < lives["resolved"])
        ead = known.exposures["ead"].mask(in_default, self._owed(day))
        exposures = known.exposures.assign(
            ead=ead,
            undrawn=known.exposures["undrawn"].mask(in_default, 0.0),
            default_date=pd.Series(self._dates(lives["defaulted"])).where(in_default),
            provision=(ead * self._provided).where(in_default),
        )
        live = ((lives["granted"] <= day) & (day < lives["leaves"])).to_numpy()
        rates = dict(zip(RATES, economy.exchange_rates(range(len(RATES)), day), strict=True))
        random = np.random.default_rng([self._seed, day + NEVER])
        return night_feeds(
            Portfolio(with_drawn(exposures), known.links, known.guarantees).keep(live), rates, random
        )

    def history_feeds(self, as_of: date) -> Feeds:
        """defaults, cashflows and macro, as far as they are known at the end of a day."""
        day = (as_of - self._reference).days
        known = self._defaults[self._defaults["defaulted"] <= day].sort_values("defaulted", kind="stable")
        closed, flows = known["resolved"] <= day, self._flows[self._flows["day"] <= day]
        defaults = known[["exposure_id", "obligor_id", "currency", "ead_at_default", "guaranteed"]].assign(
            default_id=known["exposure_id"],
            default_date=self._dates(known["defaulted"]),
            resolution_date=pd.Series(self._dates(known["resolved"]), known.index).where(closed),
            outcome=known["outcome"].where(closed),
            cured_amount=known["cured_amount"].where(closed),
            **known[DRIVERS],
        )
        return {
            "defaults": as_table(defaults),
            "cashflows": as_table(
                flows.assign(day=self._dates(flows["day"])).rename(columns={"day": "date"})
            ),
            "macro": self._macro(as_of),
        }

    def _dates(self, days: ArrayLike) -> Dates:
        return np.asarray(np.datetime64(self._reference) + np.asarray(days))

    def _on(self, days: Ints) -> Portfolio:
        """Each exposure on its own day, as if it performed. Collateral is revalued on each anniversary."""
        exposures, links = self._granted.exposures, self._granted.links
        granted, matures = self._lives["granted"].to_numpy(), self._lives["matures"].to_numpy()
        age = np.maximum(days - granted, 0)
        valued, owner = granted + age // YEAR * YEAR, links["exposure"].to_numpy()
        moved = (economy.asset_prices(valued) / economy.asset_prices(granted))[owner]
        return Portfolio(
            exposures.assign(
                ead=exposures["ead"] * (1 - REPAID_BY_MATURITY * np.minimum(age / (matures - granted), 1)),
                maturity_years=np.maximum(matures - days, 0) / YEAR,
            ),
            links.assign(
                market_value=links["market_value"] * np.where(links["collateral_type"] == "cash", 1, moved),
                valuation_date=self._dates(valued[owner]),
            ),
            self._granted.guarantees,
        )

    def _at_default(self, policy: Policy) -> pd.DataFrame:
        """A row for each exposure that ever defaults, under its position."""
        lives, day = self._lives, self._lives["defaulted"].to_numpy()
        year_before = np.maximum(day - YEAR, lives["granted"].to_numpy())
        earlier = not_ended(self._on(year_before), self._dates(year_before))
        drivers = derive(_in_euros(earlier, year_before, self._reference), policy)
        ead = self._on(day).exposures["ead"].round(2)
        running = not_ended(self._granted, self._dates(day)).guarantees
        given = running.set_index("exposure")["amount"].reindex(lives.index, fill_value=0.0)
        known = drivers[["exposure_id", "obligor_id", "currency", *DRIVERS]].join(lives)
        return known.assign(ead_at_default=ead, guaranteed=np.minimum(given, ead))[day < NEVER]

    def _owed(self, day: int) -> pd.Series:
        """What each default still owes, by its exposure's position. Recoveries past its EAD are interest."""
        flows = self._flows[(self._flows["day"] <= day) & (self._flows["kind"] != "cost")]
        paid = flows["amount"].mask(flows["kind"] == "drawing", -flows["amount"])
        by_default = paid.groupby(flows["default_id"]).sum()
        return self._defaults["ead_at_default"].sub(by_default, fill_value=0).clip(lower=0)

    def _macro(self, as_of: date) -> pa.Table:
        # Trends look back four years from the first default.
        first = np.datetime64(self._reference - timedelta(days=HISTORY + 5 * YEAR), "M")
        months = np.arange(first, np.datetime64(as_of, "M")).astype("datetime64[D]")
        values = economy.unemployment((months - self._dates(0)).astype(np.int64))
        return as_table(pd.DataFrame({"series": "unemployment", "date": months, "value": values}))


def _in_euros(portfolio: Portfolio, days: Ints, as_of: date) -> Book:
    """As much of a book as the drivers need, at the exchange rates of each exposure's own day.

    Each exposure's dates are moved so that its own day falls on `as_of`.
    """

    def moved(frame: pd.DataFrame, on: Ints, *names: str) -> pd.DataFrame:
        return frame.assign(**{name: frame[name] - on.astype("timedelta64[D]") for name in names})

    def converted(frame: pd.DataFrame, on: Ints, *names: str) -> pd.DataFrame:
        rate: Floats = economy.exchange_rates(frame["currency"].cat.codes, on)
        return frame.assign(**{name: frame[name] * rate for name in names})

    links, of = portfolio.links, portfolio.guarantees["exposure"].to_numpy()
    guarantees = moved(portfolio.guarantees, days[of], "start_date", "maturity_date")
    exposures = converted(portfolio.exposures, days, "ead")
    item = pd.factorize(links["collateral_id"])[0]
    links = links.assign(share=shares(item, exposures["ead"].to_numpy()[links["exposure"]]))
    nothing = pd.DataFrame()
    return Book(
        as_of,
        exposures.assign(default_date=np.datetime64("NaT", "s"), provision=np.nan),
        standing=nothing,
        numbers=nothing,
        regime_columns=moved(exposures[["maturity_date"]], days, "maturity_date"),
        set_aside=nothing,
        links=converted(links, days[links["exposure"]], "market_value", "prior_liens"),
        guarantees=converted(guarantees, days[of], "amount"),
        overrides=nothing,
    )
