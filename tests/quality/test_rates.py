"""Exchange rates, held against their base, the last usable rate and each currency's usual worth."""

from datetime import date, timedelta
from itertools import count

import pytest

from lgd_models.config.feeds import FeedSettings
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.pull import pull
from lgd_models.quality.checks import rates
from lgd_models.quality.inspection import Inspection

DAY = date(2026, 9, 30)


@pytest.fixture
def judged(tmp_path):
    """The usable foreign rates, and the rules of the findings."""
    numbers = count()

    def inspected(feed, text, day, before=None):
        (tmp_path / "feed.csv").write_text(text)
        folder = tmp_path / str(next(numbers))
        extract = pull(feed, FeedSettings(path="feed.csv"), day, tmp_path, folder, before=before)
        return Inspection(Archive(folder, extract), [])

    def run(rows, earlier=None, days=1, header="currency,rate", reporting="EUR"):
        text = "\n".join([header, *rows.split(), ""])
        before = inspected("fx_rates", text, DAY - timedelta(days)).archive.extract if earlier else None
        feed = inspected("fx_rates", text, DAY, before)
        usable = dict(rates.check(feed, reporting, earlier or {}, []).usable)
        usable.pop(reporting, None)
        return usable, set(feed.findings()["rule"].to_pylist())

    return run


@pytest.mark.parametrize(
    ("last", "rate", "days", "is_used"),
    [(0.96, 1.03, 92, True), (1.03, 0.96, 92, True), (0.96, 1.0417, 1, False), (0.9, 1.111, 92, False)],
)
def test_a_move_across_parity_needs_time(judged, last, rate, days, is_used):
    expected = ({"USD": rate}, set()) if is_used else ({}, {"rate_plausible"})
    assert judged(f"USD,{rate}", {"USD": last}, days) == expected


@pytest.mark.parametrize(
    ("currency", "wrong", "right"), [("GBP", 0.833, 1.2), ("USD", 1.111, 0.9), ("JPY", 0.58, 0.0058)]
)
def test_a_wrong_first_rate_does_not_get_the_right_one_refused(judged, currency, wrong, right):
    assert judged(f"{currency},{right}", {currency: wrong}) == ({currency: right}, {"rate_unusual"})
    assert judged(f"{currency},{wrong}", {currency: right}) == ({}, {"rate_plausible"})


def test_a_first_rate_is_held_against_the_usual_worth(judged):
    assert judged("GBP,0.833") == ({"GBP": 0.833}, {"rate_unusual"})
    assert judged("JPY,0.58 SEK,9.1 USD,1.03 TRY,0.4") == ({"USD": 1.03, "TRY": 0.4}, {"rate_plausible"})


def test_a_rate_for_many_units(judged):
    usable, rules = judged("JPY,0.58,100 USD,0.9, SEK,0.09,0 NOK,9,many", header="currency,rate,unit")
    assert usable == pytest.approx({"JPY": 0.0058, "USD": 0.9})
    assert rules == {"unit_positive", "unit_readable"}


@pytest.mark.parametrize(
    "rows", ["USD,1 EUR,1.17 GBP,1.34", "USD,1 EUR,0.85 GBP,0.75", "USD,1 CHF,1.25 GBP,1.34"]
)
def test_a_table_on_another_base_is_refused_whole(judged, rows):
    assert judged(rows)[0] == {}


def test_a_rate_that_is_truly_one_is_used(judged):
    table = {"USD": 1, "CHF": 1.05, "GBP": 1.2}
    assert judged("EUR,1 USD,1 CHF,1.05 GBP,1.2") == (table, set())
    assert judged("USD,1 CHF,1.05 GBP,1.2", {"USD": 0.99}) == (table, set())
    assert judged("PAB,1 EUR,1.17 GBP,1.34", reporting="USD")[1] == set()
