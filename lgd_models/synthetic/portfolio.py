"""Draws facilities with their collateral and guarantees, as they are on the day that they are granted."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from lgd_models.scoring.groups import categorical
from lgd_models.values import Floats, Ints, Mask

RATES = {"EUR": 1.0, "USD": 0.9, "GBP": 1.2, "NOK": 0.09}
PD_BY_RATING = np.array([0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16])
RATING_SHARES = [0.05, 0.12, 0.2, 0.26, 0.2, 0.12, 0.05]

# The share of obligors, the median EAD, the share secured, the mean number of items past the first,
# and the share guaranteed. Together they give 1.5 links and a quarter of a guarantee for each facility.
CLASSES = pd.DataFrame.from_dict(
    {
        "corporate": (0.46, 400e3, 0.78, 1.6, 0.42),
        "retail_mortgage": (0.25, 220e3, 1.0, 0.1, 0.16),
        "retail_other": (0.15, 20e3, 0.4, 0.1, 0.06),
        "retail_qrre": (0.09, 3e3, 0.0, 0.0, 0.0),
        "large_corporate": (0.03, 2e6, 0.5, 1.6, 0.2),
        "institution": (0.01, 2e6, 0.3, 0.0, 0.1),
        "sovereign": (0.01, 2e6, 0.0, 0.0, 0.0),
    },
    orient="index",
    columns=["share", "ead", "secured", "further_items", "guaranteed"],
)
COUNTRIES = {"NL": 0.55, "DE": 0.15, "FR": 0.08, "IT": 0.06, "GB": 0.06, "US": 0.05, "NO": 0.03, "BR": 0.02}
CURRENCIES = {"GB": "GBP", "US": "USD", "BR": "USD", "NO": "NOK"}
INDUSTRIES = {"industrials": 0.3, "retail": 0.25, "technology": 0.2, "travel": 0.15, "oil_gas": 0.1}
SENIORITIES = {"senior": 0.95, "subordinated_structural": 0.02, "subordinated_contractual": 0.03}
GUARANTORS = {"corporate": 0.6, "sovereign": 0.25, "institution": 0.15}
COLLATERAL = {
    "corporate_real_estate": 0.24,
    "machinery": 0.2,
    "trade_receivables": 0.17,
    "inventory": 0.17,
    "cash": 0.08,
    "marketable_securities": 0.05,
    "ships_ocean_going": 0.03,
    "intangibles": 0.03,
    "residential_real_estate": 0.03,
}


@dataclass(frozen=True)
class Portfolio:
    """The feeds' columns, with amounts in each row's currency and whole numbers as identifiers.

    Links and guarantees name their exposure by its position, in `exposure`.
    """

    exposures: pd.DataFrame
    links: pd.DataFrame
    guarantees: pd.DataFrame

    def keep(self, wanted: Mask) -> "Portfolio":
        moved = np.cumsum(wanted) - 1

        def linked(frame: pd.DataFrame) -> pd.DataFrame:
            exposure = frame["exposure"].to_numpy()
            return frame.assign(exposure=moved[exposure])[wanted[exposure]].reset_index(drop=True)

        exposures = self.exposures[wanted].reset_index(drop=True)
        return Portfolio(exposures, linked(self.links), linked(self.guarantees))


def draw_portfolio(size: int, random: Generator, first: int = 0) -> Portfolio:
    """Numbers its facilities from `first`. Portfolios whose numbers do not overlap share no identifier."""
    exposures = _exposures(size, random, first)
    return Portfolio(exposures, _links(exposures, random), _guarantees(exposures, random))


def rate_of(currency: pd.Series) -> Floats:
    return np.asarray(np.array(list(RATES.values()))[currency.cat.codes])


def _exposures(size: int, random: Generator, first: int) -> pd.DataFrame:
    new_obligor = (random.random(size) < 0.7) | (np.arange(size) == 0)
    obligor = np.cumsum(new_obligor) - 1
    rows = _obligors(int(new_obligor.sum()), random).take(obligor).reset_index(drop=True)
    ead = _by_class(rows, "ead") * random.lognormal(0, 0.8, size) / rate_of(rows["currency"])
    is_company = rows["counterparty_type"].isin(["sme", "corporate"])
    return rows.assign(
        exposure_id=first + np.arange(size),
        obligor_id=first + obligor,
        seniority=choice(SENIORITIES, size, random).where(is_company, "senior"),
        ead=ead,
        facility_limit=ead * random.uniform(1, 1.3, size),
        maturity_years=random.uniform(1, 10, size),
    )


def _obligors(count: int, random: Generator) -> pd.DataFrame:
    kind = choice(dict(zip(CLASSES.index, CLASSES["share"], strict=True)), count, random)
    country = choice(COUNTRIES, count, random)
    currency_codes = np.array([list(RATES).index(CURRENCIES.get(name, "EUR")) for name in COUNTRIES])
    is_retail = kind.isin(["retail_mortgage", "retail_other", "retail_qrre"])
    is_public = kind.isin(["institution", "sovereign"])
    sales = np.where(kind == "large_corporate", 2e9, 25e6) * random.lognormal(0, 0.7, count)
    counterparty = np.select([is_retail, kind == "sovereign", is_public, sales < 30e6], [0, 1, 2, 3], 4)
    rating = random.choice(len(PD_BY_RATING), count, p=RATING_SHARES) // np.where(is_public, 3, 1)
    currency = categorical(currency_codes[country.cat.codes], list(RATES))
    industry = choice(INDUSTRIES, count, random).cat.add_categories(["household", "financials"])
    return pd.DataFrame(
        {
            "exposure_class": kind,
            "counterparty_type": categorical(
                counterparty, ["private_individual", "government", "bank", "sme", "corporate"]
            ),
            "country": country,
            "currency": currency,
            "industry": industry.mask(is_retail, "household").mask(is_public, "financials"),
            "rating": rating + 1,
            "pd": PD_BY_RATING[rating],
            "annual_sales": np.where(is_retail | is_public, np.nan, sales / rate_of(currency)),
        }
    )


def _links(exposures: pd.DataFrame, random: Generator) -> pd.DataFrame:
    size = len(exposures)
    secured = random.random(size) < _by_class(exposures, "secured")
    items = secured * (1 + np.minimum(random.poisson(_by_class(exposures, "further_items")), 9))
    owner, place = np.repeat(np.arange(size), items), places(items)
    count, own = len(owner), exposures[["exposure_id", "exposure_class", "currency", "country"]].take(owner)
    own = own.reset_index(drop=True)
    is_home = (own["exposure_class"] == "retail_mortgage") & (place == 0)
    pledged = exposures["ead"].to_numpy() * random.lognormal(0, 0.6, size) / np.maximum(items, 1)
    value = pledged[owner] * random.lognormal(0, 0.4, count) * np.where(is_home, 1.2, 1)
    currency = own["currency"].mask(random.random(count) < 0.03, "EUR")
    value *= rate_of(own["currency"]) / rate_of(currency)
    links = pd.DataFrame(
        {
            "collateral_id": own["exposure_id"] * 10 + place,
            "exposure": owner,
            "collateral_type": choice(COLLATERAL, count, random).mask(is_home, "residential_real_estate"),
            "market_value": value,
            "prior_liens": np.where(random.random(count) < 0.1, value * random.uniform(0.1, 0.5, count), 0),
            "currency": currency,
            "country": own["country"],
        }
    )
    obligor = exposures["obligor_id"].to_numpy()
    has_sibling = np.append(obligor[1:] == obligor[:-1], False)
    shared = links[has_sibling[owner] & (random.random(count) < 0.5)]
    return pd.concat([links, shared.assign(exposure=shared["exposure"] + 1)], ignore_index=True)


def _guarantees(exposures: pd.DataFrame, random: Generator) -> pd.DataFrame:
    owner = np.flatnonzero(random.random(len(exposures)) < _by_class(exposures, "guaranteed"))
    own = exposures[["exposure_id", "ead", "currency"]].take(owner).reset_index(drop=True)
    return pd.DataFrame(
        {
            "guarantee_id": own["exposure_id"],
            "exposure": owner,
            "amount": own["ead"] * random.choice([0.1, 0.25, 0.5, 1.0], len(own), p=[0.35, 0.35, 0.2, 0.1]),
            "currency": own["currency"],
            "guarantor_class": choice(GUARANTORS, len(own), random),
        }
    )


def places(counts: Ints) -> Ints:
    """0, 1, ... within each run that `np.repeat(..., counts)` makes."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def _by_class(rows: pd.DataFrame, column: str) -> Floats:
    return np.asarray(CLASSES[column].to_numpy()[rows["exposure_class"].cat.codes])


def choice(shares: Mapping[str, float], count: int, random: Generator) -> pd.Series:
    codes = random.choice(len(shares), count, p=list(shares.values()))
    return categorical(codes, list(shares))
