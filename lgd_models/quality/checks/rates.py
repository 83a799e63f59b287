"""Exchange rates: which are usable, and the rate of each row of another feed."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from lgd_models.feeds.columns.cells import mask, recoded
from lgd_models.feeds.columns.currencies import HUNDREDTHS, ROUGHLY_PER_DOLLAR
from lgd_models.quality.checks.rows import with_default
from lgd_models.quality.inspection import MEND, Inspection
from lgd_models.values import Floats, Mask

MAX_JUMP = 5.0
MIN_INVERSION = 1.04
# Three standard deviations of a year's move between two floating currencies.
YEARLY_MOVE = 0.3
# Where the previous date's record does not say how long ago it was.
ASSUMED_DAYS = 92
# Against a currency's usual worth: how far off a rate must be to be in doubt, to be refused as inverted,
# and to be refused as quoted for a hundred units.
UNUSUAL, PLAINLY_INVERTED, OTHER_UNIT = 1.18, 9.0, 30.0
_TRUST = f"{MEND} If it is right, list the currency in trusted_rates under [quality] in lgd.toml."


@dataclass(frozen=True)
class Rates:
    """Reporting currency for one unit, of each currency with a usable rate."""

    reporting_currency: str
    usable: Mapping[str, float]

    def of_rows(self, feed: Inspection) -> tuple[pa.Array, Floats]:
        """Each row's currency and rate. A row with no usable rate gets NaN, and a fault."""
        stated, unreadable = feed.values("currency"), feed.failing("currency", None)
        currency = with_default(stated, self.reporting_currency)
        codes = currency.dictionary.to_pylist()
        # An amount in pence is in pounds, at a hundredth of their rate.
        whole = {
            code: HUNDREDTHS[code]
            for code in codes
            if code in HUNDREDTHS and feed.archive.extract.edition > 1
        }
        known = {code: self.usable.get(unit, np.nan) / 100 for code, unit in whole.items()} | {**self.usable}
        rate = np.array([known.get(code, np.nan) for code in codes])[currency.indices.to_numpy()]
        said = "has no usable exchange rate. Give it one in the fx_rates feed."
        feed.add_fault(np.isnan(rate) & ~unreadable, "currency", "rate_available", said)
        rate[unreadable] = np.nan
        said = f"is empty, and counts as {self.reporting_currency}, though most rows name theirs. Fill it in."
        feed.note(self._left_blank(feed, stated) & ~unreadable, "currency", "currency_given", "flagged", said)
        return recoded(currency, lambda code: whole.get(code, code)) if whole else currency, rate

    def _left_blank(self, feed: Inspection, stated: pa.Array) -> Mask:
        """The rows with no currency, in a source of foreign ones that does not as a habit leave it out."""
        blank, start = np.zeros(len(stated), bool), 0
        usual = feed.usual_currencies() if stated.null_count else []
        for source, named in zip(feed.archive.by_source, usual, strict=False):
            rows = slice(start, start := start + len(source))
            if set(named) - {self.reporting_currency}:
                blank[rows] = mask(stated[rows].is_null())
        return blank


def check(
    feed: Inspection | None, reporting_currency: str, earlier: Mapping[str, float], trusted: Collection[str]
) -> Rates:
    """`earlier` has each currency's last usable rate, against which all but the `trusted` are held."""
    if feed is None:
        return Rates(reporting_currency, {reporting_currency: 1.0})
    feed.run_suite()
    unit = np.nan_to_num(feed.numbers("unit"), nan=1.0)
    feed.add_fault(unit <= 0, "unit", "unit_positive", f"is not a positive number of units. {MEND}")
    rate = feed.numbers("rate") / np.where(unit > 0, unit, 1.0)
    given = pd.DataFrame({"currency": feed.values("currency").to_pylist(), "rate": rate})
    _check_base(feed, given, reporting_currency, earlier, trusted)
    conflicting = given.groupby("currency")["rate"].transform("nunique") > 1
    feed.add_fault(
        conflicting.to_numpy(), "rate", "one_rate", "is not the only rate of its currency. Keep one."
    )
    extract = feed.archive.extract
    days = (extract.days_since_previous or ASSUMED_DAYS) if extract.edition > 1 else 1
    for row in np.flatnonzero(
        ~feed.failing() & ~given["currency"].isin([*trusted, reporting_currency]).to_numpy()
    ):
        currency = str(given["currency"].iloc[row])
        if doubt := _doubt(rate[row], earlier.get(currency), _usual(currency, reporting_currency), days):
            rows, meaning = np.arange(len(feed)) == row, f"A rate is {reporting_currency} for one {currency}."
            if doubt.refuses:
                feed.add_fault(rows, "rate", "rate_plausible", f"{doubt.said} {meaning} {_TRUST}")
            else:
                feed.note(rows, "rate", "rate_unusual", "flagged", f"{doubt.said} {meaning}")

    unusable = set(given["currency"][feed.failing()])
    feed.note_faults(np.ones(len(feed), dtype=bool), "not_recognised")
    rates = {reporting_currency: 1.0} | dict(zip(given["currency"], given["rate"], strict=True))
    return Rates(reporting_currency, {name: rate for name, rate in rates.items() if name not in unusable})


def _check_base(
    feed: Inspection,
    given: pd.DataFrame,
    reporting: str,
    earlier: Mapping[str, float],
    trusted: Collection[str],
) -> None:
    """A table that is quoted in another currency is wrong in every row."""
    sound, is_own = ~feed.failing(), (given["currency"] == reporting).to_numpy()
    is_one = (given["rate"] == 1).to_numpy()
    if (own := is_own & ~is_one & sound).any():
        said = f"is not 1, although {reporting} is the reporting currency. Quote all rates in it."
        feed.add_fault(own, "rate", "reporting_rate_is_one", said)
        said = f"is in a table that gives {reporting} another rate than 1. Quote all rates in {reporting}."
        feed.add_fault(sound & ~is_own, "rate", "rates_base", said)
        return
    for base in given["currency"][is_one & sound] if not is_own.any() else ():
        if (
            base in ROUGHLY_PER_DOLLAR
            and base not in trusted
            and _off(earlier.get(base, math.e), 1) > math.log(1.1)
        ):
            said = f"is in a table that gives {base} a rate of exactly 1, so it may be quoted in {base}."
            # Among one or two rates, a round 1 is too little to go by.
            if len(given) > 2:
                feed.add_fault(
                    sound, "rate", "rates_base", f"{said} If it is in {reporting}, add the row {reporting},1."
                )
            elif len(given) == 2:
                feed.note(sound, "rate", "rates_base", "flagged", f"{said} Check that.")
            return


@dataclass(frozen=True)
class _Doubt:
    said: str
    refuses: bool = True


def _usual(currency: str, reporting_currency: str) -> float | None:
    if not {currency, reporting_currency} <= ROUGHLY_PER_DOLLAR.keys():
        return None
    return ROUGHLY_PER_DOLLAR[reporting_currency] / ROUGHLY_PER_DOLLAR[currency]


def _doubt(rate: float, last: float | None, usual: float | None, days: int) -> _Doubt | None:
    """A rate is held against the last usable one, else against its currency's usual worth."""
    if last is None:
        return _first_doubt(rate, usual) if usual else None
    # Near parity a true move looks like an inversion, the more so the longer it had.
    if _inverted(rate, last, max(MIN_INVERSION, math.exp(YEARLY_MOVE * math.sqrt(days / 365)))):
        said = f"looks inverted: the last usable rate was {last:.6g}."
    elif _off(rate, last) > math.log(MAX_JUMP):
        said = f"is over {MAX_JUMP:g} times off the last usable rate, {last:.6g}."
    else:
        return None
    if usual and _off(last, usual) > max(math.log(UNUSUAL), 2 * _off(rate, usual)):
        said = f"is used. The last usable rate, {last:.6g}, looks wrong: restate the dates that had it."
        return _Doubt(said, refuses=False)
    return _Doubt(said)


def _first_doubt(rate: float, usual: float) -> _Doubt | None:
    if _inverted(rate, usual, PLAINLY_INVERTED):
        return _Doubt(f"looks inverted: it is usually of the order of {usual:.1g}.")
    if _off(rate, usual) > math.log(OTHER_UNIT):
        return _Doubt(
            f"is far off the usual order of {usual:.1g}. If it is for many units, add a column unit."
        )
    if _inverted(rate, usual, UNUSUAL**1.5):
        return _Doubt(f"may be inverted: it is usually about {usual:.2g}. Check it.", refuses=False)
    return None


def _off(rate: float, expected: float) -> float:
    return abs(math.log(rate / expected))


def _inverted(rate: float, expected: float, at_least: float) -> bool:
    """Whether the rate is `at_least` times off, and its inverse is four times nearer."""
    return _off(rate, expected) > max(math.log(at_least), 4 * _off(1 / rate, expected))
