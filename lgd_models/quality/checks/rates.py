"""Exchange rates: which are usable, and the rate of each row of another feed."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from lgd_models.quality.checks.rows import with_default
from lgd_models.quality.inspection import MEND, Inspection
from lgd_models.values import Floats

MAX_JUMP = 5.0
MIN_INVERSION = 1.04
# A first night has no earlier rate to go by. These orders of magnitude, in units for a US dollar, tell an
# inverted rate from a true one only for currencies that are far from parity. They never convert anything.
ROUGHLY_PER_DOLLAR = {
    **dict.fromkeys(("USD", "EUR", "GBP", "CHF"), 1.0),
    **dict.fromkeys(("CAD", "AUD", "NZD", "SGD"), 1.4),
    **dict.fromkeys(("AED", "SAR", "ILS", "PLN", "MYR", "RON"), 4.0),
    **dict.fromkeys(("BRL", "CNY", "DKK", "HKD"), 7.0),
    **dict.fromkeys(("SEK", "NOK"), 10.0),
    **dict.fromkeys(("CZK", "MXN", "ZAR"), 20.0),
    **{"THB": 35.0, "TWD": 31.0, "TRY": 40.0, "PHP": 55.0, "INR": 85.0, "ISK": 130.0, "JPY": 140.0},
    **{"HUF": 350.0, "CLP": 900.0, "KRW": 1300.0, "COP": 4000.0, "IDR": 16_000.0, "VND": 25_000.0},
}


@dataclass(frozen=True)
class Rates:
    """Reporting currency for one unit, of each currency with a usable rate."""

    reporting_currency: str
    usable: Mapping[str, float]

    def of_rows(self, feed: Inspection) -> tuple[pa.Array, Floats]:
        """Each row's currency and rate. A row with no usable rate gets NaN, and a fault."""
        currency = with_default(feed.values("currency"), self.reporting_currency)
        by_code = np.array([self.usable.get(name, np.nan) for name in currency.dictionary.to_pylist()])
        rate = np.asarray(by_code[currency.indices.to_numpy()], dtype=np.float64)
        unreadable = feed.failing("currency", None)
        said = "has no usable exchange rate. Give it one in the fx_rates feed."
        feed.add_fault(np.isnan(rate) & ~unreadable, "currency", "rate_available", said)
        rate[unreadable] = np.nan
        return currency, rate


def check(
    feed: Inspection | None, reporting_currency: str, earlier: Mapping[str, float], trusted: Collection[str]
) -> Rates:
    """`earlier` has each currency's last usable rate, against which all but the `trusted` are held."""
    if feed is None:
        return Rates(reporting_currency, {reporting_currency: 1.0})
    feed.run_suite()
    given = pd.DataFrame({"currency": feed.values("currency").to_pylist(), "rate": feed.numbers("rate")})
    own = (given["currency"] == reporting_currency) & (given["rate"] != 1) & ~feed.failing()
    said = f"is not 1, although {reporting_currency} is the reporting currency. Quote all rates in it."
    feed.add_fault(own.to_numpy(), "rate", "reporting_rate_is_one", said)
    conflicting = given.groupby("currency")["rate"].transform("nunique") > 1
    feed.add_fault(
        conflicting.to_numpy(), "rate", "one_rate", "is not the only rate of its currency. Keep one."
    )
    doubts = pd.Series(
        [
            None if failed or currency in trusted else _doubt(currency, rate, reporting_currency, earlier)
            for currency, rate, failed in zip(given["currency"], given["rate"], feed.failing(), strict=True)
        ],
        dtype=object,
    )
    for doubt in doubts.dropna().unique():
        remedy = f"{MEND} If it is right, list the currency in trusted_rates under [quality] in lgd.toml."
        feed.add_fault((doubts == doubt).to_numpy(), "rate", "rate_plausible", f"{doubt} {remedy}")

    unusable = set(given["currency"][feed.failing()])
    feed.note_faults(np.ones(len(feed), dtype=bool), "not_recognised")
    rates = {reporting_currency: 1.0} | dict(zip(given["currency"], given["rate"], strict=True))
    return Rates(reporting_currency, {name: rate for name, rate in rates.items() if name not in unusable})


def _doubt(currency: str, rate: float, reporting_currency: str, earlier: Mapping[str, float]) -> str | None:
    meaning = f"A rate is {reporting_currency} for one {currency}."
    if currency in earlier:
        last = earlier[currency]
        if _inverted(rate, last, MIN_INVERSION):
            return f"looks inverted: the last usable rate was {last:.6g}. {meaning}"
        if abs(math.log(rate / last)) > math.log(MAX_JUMP):
            return f"is over {MAX_JUMP:g} times off the last usable rate, {last:.6g}. {meaning}"
    elif {currency, reporting_currency} <= ROUGHLY_PER_DOLLAR.keys():
        rough = ROUGHLY_PER_DOLLAR[reporting_currency] / ROUGHLY_PER_DOLLAR[currency]
        if _inverted(rate, rough, 9.0):
            return f"looks inverted: it is usually of the order of {rough:.1g}. {meaning}"
    return None


def _inverted(rate: float, expected: float, at_least: float) -> bool:
    """Whether the rate is `at_least` times off, and its inverse is four times nearer."""
    off, inverse_off = abs(math.log(rate / expected)), abs(math.log(rate * expected))
    return off > math.log(at_least) and inverse_off < off / 4
