"""What a home's own nights make usual."""

from datetime import date, timedelta

import numpy as np
import pytest

from lgd_models.quality.change.history import Measure, Memory, PastNight
from tests.quality.change.ordinary import NightlyBank, OrdinaryNights, verdict

MONDAY = date(2026, 10, 5)


def memory(*extents, gated=False):
    days = (MONDAY + timedelta(days=count) for count in range(len(extents)))
    return Memory(
        [PastNight(day, 1, {"x": Measure(each, 0, gated)}) for day, each in zip(days, extents, strict=True)]
    )


@pytest.mark.parametrize(
    ("seen", "usual"),
    [
        (memory(0.3, 0.3), 0),
        (memory(0, 0.3, 0, 0, 0), 0),
        (memory(0, 0.3, 0, 0.2, 0), 0.2),
        (memory(0, 0.3, 0, 0.2, 0, gated=True), 0),
        (memory(0.3, 0.3, 0.3, gated=True), 0.3),
    ],
)
def test_a_change_is_usual_once_it_has_come_twice_and_a_gated_one_once_it_is_the_norm(seen, usual):
    assert seen.usual("x", PastNight(date(2026, 11, 10), 1)).extent == usual


def test_what_month_ends_bring_is_usual_only_at_a_month_end():
    ends = [date(2026, 7, 31), date(2026, 8, 31), date(2026, 9, 30)]
    seen = Memory([PastNight(day, 1, {"x": Measure(0.4)}) for day in ends])
    assert seen.usual("x", PastNight(date(2026, 10, 30), 1)).extent == 0.4
    assert seen.usual("x", PastNight(date(2026, 10, 15), 1)).extent == 0


def test_a_weekend_allows_more_and_a_quarter_is_not_judged_by_days():
    seen = memory(0.1, 0.1, 0.1)
    assert seen.usual("x", PastNight(date(2026, 11, 16), 3)).extent == pytest.approx(0.3)
    assert seen.usual("x", PastNight(date(2026, 12, 31), 92)).extent == 0


@pytest.fixture(scope="module")
def nights():
    return OrdinaryNights(400)


def weekdays(count):
    return list(np.busday_offset(MONDAY, range(count)).astype(date))


@pytest.mark.system
def test_values_that_creep_up_never_become_usual(tmp_path, nights):
    bank, outcomes = NightlyBank(tmp_path / "home"), []
    for number, day in enumerate(weekdays(9)):
        feeds = nights.on(day)
        feeds["collateral"]["market_value"] *= 1.1 ** min(number, 6) * 1.02 ** max(number - 6, 0)
        outcome, said = verdict(bank, feeds, day)
        outcomes.append(outcome == "alerted" and "column market_value" in said)
    assert outcomes == [False] + [True] * 8


@pytest.mark.system
def test_a_lively_column_stops_alerting_and_a_quiet_book_is_held_closer(tmp_path, nights):
    bank, random, outcomes = NightlyBank(tmp_path / "home"), np.random.default_rng(0), []
    *days, last = weekdays(13)

    def lively(day):
        feeds = nights.on(day)
        loans = feeds["exposures"]
        loans["rating"] = np.clip(loans["rating"] + random.choice([0] * 8 + [1, -1], len(loans)), 1, 7)
        return feeds

    for day in days:
        outcomes.append([said for said in bank.publish(lively(day), day) if "column rating" in said])
    assert all(outcomes[1:4]) and outcomes[5:] == [[]] * 7

    feeds = lively(last)
    gone = feeds["exposures"].drop_duplicates("obligor_id").nlargest(100, "ead").iloc[-10:]["exposure_id"]
    feeds = {name: f[~f["exposure_id"].isin(gone)] if "exposure_id" in f else f for name, f in feeds.items()}
    assert any("are gone" in said for said in bank.foretell(feeds, last).alerts)

    bank.deliver(lively(last), last)
    bank.file("collateral", str(last)).write_bytes(bank.file("collateral", str(days[-1])).read_bytes())
    assert any("collateral: The rows are exactly" in said for said in bank.publish({}, last))


@pytest.mark.system
def test_ordinary_quarters_neither_block_nor_alert(tmp_path):
    bank, nights = NightlyBank(tmp_path / "home"), OrdinaryNights(2000, start=date(2024, 9, 30))
    for day in ["2024-09-30", "2024-12-31", "2025-03-31", "2025-06-30", "2025-09-30"]:
        assert verdict(bank, nights.on(date.fromisoformat(day)), day) == ("quiet", "")
