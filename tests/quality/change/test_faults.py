"""A second night of a 2,000-loan book, in a home with no history."""

from datetime import timedelta

import numpy as np
import pytest

from tests.quality.change.faults import NAMED, corrupt_a_column
from tests.quality.change.ordinary import START, NightlyBank, OrdinaryNights, share_that_fell, verdict

pytestmark = pytest.mark.slow

NEXT = START + timedelta(days=1)


@pytest.fixture(scope="module")
def nights():
    return OrdinaryNights(2000)


@pytest.fixture(scope="module")
def home(tmp_path_factory, nights):
    bank = NightlyBank(tmp_path_factory.mktemp("nights") / "home")
    bank.configure(staging={"shard_rows": 700})
    bank.publish(nights.on(START), START)
    return bank


def test_an_ordinary_night_neither_blocks_nor_alerts(home, nights):
    found = home.foretell(nights.on(NEXT), NEXT)
    assert found.blocks + found.alerts == []


@pytest.mark.parametrize("name", NAMED)
def test_a_fault_is_told_once_with_its_cause_its_rows_and_its_ead(home, nights, name):
    fault, consequence, *words = NAMED[name]
    feeds = nights.on(NEXT)
    fault(feeds)
    found = home.foretell(feeds, NEXT)
    assert found.blocks + found.alerts == getattr(found, consequence)
    [said] = getattr(found, consequence)
    assert all(word in said for word in [*words, "EAD at stake", "The largest"]), said


@pytest.mark.system
def test_whatever_lowers_lgds_on_over_a_hundredth_of_ead_alerts_or_blocks(home, nights):
    with home.copy() as clean:
        clean.publish(nights.on(NEXT), NEXT)
        right = clean.scores(str(NEXT))
    random, outcomes = np.random.default_rng(11), []
    for _ in range(40):
        feeds = nights.on(NEXT)
        fault = corrupt_a_column(feeds, random)
        with home.copy() as bank:
            outcomes.append(verdict(bank, feeds, NEXT)[0])
            if outcomes[-1] == "quiet":
                assert share_that_fell(right, bank.scores(str(NEXT))) <= 0.01, fault
    assert set(outcomes) == {"blocked", "alerted", "quiet"}
