"""Which runs a night is held against, and what follows when they disagree or are not there."""

import shutil
from datetime import timedelta

import pandas as pd
import pytest

from lgd_models.config.home import Home
from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.runs.review_record import incidents_of
from lgd_models.pipelines.runs.stored_run import StoredRun
from tests.bank import DAY, Bank
from tests.quality.change.faults import emptied, short
from tests.quality.change.ordinary import START, NightlyBank, OrdinaryNights, verdict

pytestmark = pytest.mark.system

BEFORE, NEXT, THIRD = (START + timedelta(days=days) for days in (-1, 1, 2))
NO_LIENS = emptied("collateral", "prior_liens")


@pytest.fixture(scope="module")
def nights():
    return OrdinaryNights(500)


@pytest.fixture(scope="module")
def first_night(tmp_path_factory, nights):
    bank = NightlyBank(tmp_path_factory.mktemp("witnesses") / "home")
    bank.publish(nights.on(START), START)
    return bank


@pytest.fixture
def home(first_night):
    with first_night.copy() as bank:
        yield bank


def spoiled(feeds, fault):
    fault(feeds)
    return feeds


def test_a_gate_is_one_finding_that_accept_opens_and_that_pages_can_list(home, nights):
    assert verdict(home, spoiled(nights.on(NEXT), NO_LIENS), NEXT)[0] == "blocked"
    with Installation(Home.open(home.folder)) as site:
        [gate] = incidents_of(StoredRun.get(site, 2))
    with_a_lien = nights.on(START)["collateral"].query("prior_liens > 0")["exposure_id"]
    assert (gate.rule, gate.column, gate.level) == ("column_emptied", "prior_liens", "gate")
    assert gate.rows == pytest.approx(len(with_a_lien), abs=2)
    assert gate.ead == pytest.approx(home.scores()["ead"][with_a_lien.unique()].sum(), rel=0.02)

    home.run("--accept", "the liens were released", day=str(NEXT))
    [finding] = home.issues(str(NEXT)).query("column == 'prior_liens'").to_dict("records")
    assert finding["consequence"] == "accepted" and finding["message"].endswith("the liens were released")


def test_a_bank_that_has_loosened_max_change_is_only_alerted(home, nights):
    feeds = spoiled(spoiled(nights.on(NEXT), NO_LIENS), short("guarantees", 0.2))
    for max_change, blocks in [(0.25, 2), (0.6, 1), (1, 0)]:
        home.configure(quality={"max_change": max_change})
        found = home.foretell(feeds, NEXT)
        assert (len(found.blocks), len(found.alerts)) == (blocks, 2 - blocks)


def test_the_right_night_after_a_short_one_is_not_blocked(home, nights):
    home.publish(spoiled(nights.on(NEXT), short("exposures", 0.22)), NEXT, "--accept", "a mistake")
    outcome, said = verdict(home, nights.on(THIRD), THIRD)
    assert outcome == "alerted" and "The number of exposures went from" in said


def test_a_restatement_is_held_against_the_run_that_it_replaces(home, nights):
    home.deliver(spoiled(nights.on(START), NO_LIENS), START)
    assert "as run 1 published it" in home.run("--restate", "a correction", expect=3).err


def test_a_restatement_that_undoes_a_fault_is_not_blocked(home, nights):
    feeds = nights.on(NEXT)
    feeds["exposures"]["industry"] = feeds["exposures"]["industry"].replace("oil_gas", "energy")
    home.publish(feeds, NEXT, "--accept", "a mistake")
    [said] = [
        each for each in home.publish(nights.on(NEXT), NEXT, "--restate", "mapped") if "industry" in each
    ]
    assert "tonight agrees with 2026-09-30" in said


def test_a_backfill_is_held_against_its_later_neighbour(home, nights):
    assert home.foretell(nights.on(BEFORE), BEFORE).blocks == []
    outcome, said = verdict(home, spoiled(nights.on(BEFORE), NO_LIENS), BEFORE)
    assert outcome == "blocked" and "filled on 2026-09-30" in said


def test_one_valuation_a_hundred_times_higher_is_named(home, nights):
    feeds = nights.on(NEXT)
    items = feeds["collateral"]
    item = items.drop_duplicates("collateral_id", keep=False).nsmallest(40, "market_value").index[-1]
    items.loc[item, "market_value"] *= 100
    assert home.publish(feeds, NEXT) == []
    [finding] = home.issues(str(NEXT)).query("rule == 'values_rescaled'").to_dict("records")
    assert (finding["key"], finding["row"]) == (items["collateral_id"][item], item + 1)


@pytest.mark.parametrize(("status", "said"), [("", "for a blank value"), ("DEF", "never removed before")])
def test_live_loans_that_where_removes_are_named_with_their_status(tmp_path, nights, status, said):
    bank, feeds = NightlyBank(tmp_path / "home"), nights.on(START)
    bank.configure(feeds={"exposures": {"where": {"Status": ["LIVE"]}}})
    loans = feeds["exposures"]
    loans["Status"] = ["CLOSED"] * 5 + ["LIVE"] * (len(loans) - 5)
    bank.publish(feeds, START)
    loans.loc[5:7, "Status"] = "CLOSED"
    found = bank.foretell(feeds, NEXT)
    assert found.blocks + found.alerts + found.changes == []
    loans.loc[8:45, "Status"] = status
    [blocked] = bank.foretell(feeds, NEXT).blocks
    assert said in blocked and f'Status is "{status}"' in blocked


def test_a_missing_file_of_a_glob_is_named(tmp_path, nights):
    bank = NightlyBank(tmp_path / "home")
    bank.configure(feeds={"exposures": {"path": "feeds/{as_of}/loans-*.csv"}})

    def in_files(count):
        feeds = nights.on(START)
        loans = feeds.pop("exposures")
        return feeds | {f"loans-{number}": loans.iloc[number::20] for number in range(count)}

    bank.publish(in_files(20), START)
    [blocked] = bank.foretell(in_files(19), NEXT).blocks
    assert "loans-19.csv" in blocked and "files may be missing" in blocked


def test_a_fault_in_one_small_source_is_not_lost_in_the_whole(tmp_path):
    bank, feeds = NightlyBank(tmp_path / "home"), OrdinaryNights(2000).on(START)
    sources = [{"name": name, "path": f"feeds/{{as_of}}/{name}.csv"} for name in ("main", "branch")]
    bank.configure(feeds={"exposures": sources})
    loans = feeds.pop("exposures")
    feeds |= {"main": loans.iloc[150:], "branch": loans.iloc[:150]}
    bank.publish(feeds, START)
    branch = feeds["branch"]
    for changed, said in [
        (branch.iloc[:125], "source branch: 25 of the 150 rows"),
        (branch.assign(rating=pd.NA), "source branch, column rating"),
        (branch.assign(ead=branch["ead"] * 1.5), "Source branch: Total EAD went"),
        (
            branch.assign(exposure_class=["?"] * 15 + list(branch["exposure_class"][15:])),
            "Source branch: 10.0% of",
        ),
    ]:
        found = bank.foretell(feeds | {"branch": changed}, NEXT)
        [blocked] = found.blocks
        assert said in blocked
    assert any("source main: The rows are exactly" in each for each in found.changes)


@pytest.mark.parametrize("with_its_archive", [True, False])
def test_a_second_home_on_one_warehouse_is_stopped(tmp_path, with_its_archive):
    first = Bank(tmp_path / "first", f"sqlite:///{tmp_path}/shared.db")
    first.approve()
    first.run()
    first.copy_day(str(NEXT))
    left_out = shutil.ignore_patterns(*() if with_its_archive else ["archive"])
    first.folder = shutil.copytree(first.folder, tmp_path / "second", ignore=left_out)
    assert "second home" in first.run(day=str(NEXT), expect=3).err
    first.run("--accept", "it takes over", day=str(NEXT))


def test_a_home_that_has_moved_goes_on(tmp_path):
    bank = Bank(tmp_path / "old", f"sqlite:///{tmp_path}/shared.db")
    bank.approve()
    bank.run()
    bank.copy_day(str(NEXT))
    bank.folder = bank.folder.rename(tmp_path / "new")
    bank.run(day=str(NEXT))


def test_a_pruned_date_is_published_again_only_as_a_restatement(bank):
    early = "2026-09-29"
    for day in ("2026-09-28", early):
        bank.copy_day(day)
        bank.run(day=day)
    bank.run(day=DAY)
    bank.lgd("prune", "--before", DAY, "--yes")
    assert "--restate" in bank.run(day=early, expect=4).err
    bank.run("--restate", "asked for by audit", day=early)
