"""A night comes to the same however its book is cut, and whichever tasks do the work."""

import json
from datetime import date, timedelta

import pytest

from lgd_models.config.home import Home
from lgd_models.errors import Blocked
from lgd_models.feeds import archive_file
from lgd_models.feeds.sources import records
from lgd_models.pipelines import nightly
from lgd_models.quality.partitions import conclusion, steps
from tests.bank import DAY, Bank, assert_as_expected
from tests.quality.change.faults import NAMED
from tests.quality.change.ordinary import START, NightlyBank, OrdinaryNights
from tests.quality.partitions.tangled import TOWER_LINKS, write_tangled

TOTALS = (
    "rows_read, rows_rejected, rows_counted_once, ead_read, ead, collateral_value, guarantees, weighted_lgd"
)
EVERY_KIND = {
    *("exposure_id_unique", "exposure_repeated", "obligor_defaults_whole", "currency_given", "undrawn_given"),
    *(
        "links_agree",
        "item_usable",
        "item_complete",
        "link_repeated",
        "exposure_known",
        "exposure_ead_usable",
    ),
    *("guarantee_id_unique", "guarantee_repeated", "override_repeated", "protection_ended"),
    *("expect_column_values_to_be_unique", "expect_column_mean_to_be_between"),
}


def in_small_pieces(monkeypatch, partitions):
    monkeypatch.setattr(records, "LONGEST_STRETCH", 2**14)
    monkeypatch.setattr(records, "SHORTEST_STRETCH", 2**12)
    monkeypatch.setattr(archive_file, "STRETCH_ROWS", 300)
    monkeypatch.setattr(conclusion, "BAND", 500)
    monkeypatch.setattr(steps, "FEWEST", partitions)


def as_workers_do(bank, day=DAY):
    """Every task twice, as after a lost worker, and the mapped ones out of order."""
    home, as_of = Home.open(bank.folder), date.fromisoformat(day)
    run_id, groups = nightly.start(home, as_of, by="operator")
    for group in [*groups[::-1], groups[0]]:
        nightly.pull_source(home, as_of, run_id, group)
    outcome = nightly.pull(home, as_of, by="operator", run_id=run_id)
    if outcome.status == "unchanged":
        return outcome
    assert outcome.run_id == run_id
    partitions = nightly.plan(home, run_id)
    for step in (nightly.split, nightly.check_rows):
        for partition in [*partitions[::-1], *partitions[:1]]:
            step(home, run_id, partition)
    shards = nightly.validate(home, run_id)
    for shard in shards[::-1]:
        nightly.score(home, run_id, shard)
    nightly.audit(home, run_id)
    for shard in shards:
        nightly.load(home, run_id, shard)
    return nightly.publish(home, run_id)


def all_that_is_stored(bank):
    """The findings are in the order in which they were recorded."""
    results = [
        json.loads(file.read_text()) for file in sorted(bank.folder.glob("archive/*/*/validation/[fs]*.json"))
    ]
    return {
        "findings": bank.sql("select * from lgd_data_issues order by rowid"),
        "capital": bank.sql("select * from lgd_capital order by exposure_id"),
        "protection": bank.sql("select * from lgd_protection"),
        "totals": bank.sql(f"select status, message, {TOTALS} from lgd_runs"),
        "results": results,
    }


def tangled(folder, seed, shard_rows):
    bank = Bank(folder)
    write_tangled(bank, seed)
    bank.configure(staging={"shard_rows": shard_rows})
    bank.approve(regime="eu", fx_haircut=None)
    return bank


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_results_findings_and_their_order_are_those_of_the_whole_book(tmp_path, monkeypatch, seed):
    whole = tangled(tmp_path / "whole", seed, 250_000)
    whole.run()
    right = all_that_is_stored(whole)
    assert set(whole.issues()["rule"]) >= EVERY_KIND
    # The tower's million is divided over its tenants by their EADs, which are 1 to 7 in turn.
    [(first,)] = whole.sql(
        "select value from lgd_protection where exposure_id = 'T0' and kind = 'collateral'"
    )
    assert first == pytest.approx(10**6 / sum(1 + number % 7 for number in range(TOWER_LINKS)))

    in_small_pieces(monkeypatch, partitions=3 + 4 * seed)
    cut = tangled(tmp_path / "cut", seed, 600)
    if seed:
        cut.run()
    else:
        as_workers_do(cut)
    assert len(list(cut.folder.glob("archive/*/*/book/exposures-*"))) == 8
    for name, stored in all_that_is_stored(cut).items():
        assert stored == right[name], name
    assert list(cut.folder.glob("archive/*/*/work")) == []
    cut.lgd("replay", "--as-of", DAY)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("feed", "old", "new", "said"),
    [
        ("b", ";10000;", ";10,000;", "could be 10 or 10000"),
        ("a", "25/03/2026", "03/04/2026", "could be 2026-"),
    ],
)
def test_a_night_is_blocked_in_the_same_words_with_the_same_findings(
    tmp_path, monkeypatch, feed, old, new, said
):
    stored = []
    for name, shard_rows in (("whole", 250_000), ("cut", 900)):
        bank = tangled(tmp_path / name, 2, shard_rows)
        bank.file(feed).write_text(bank.file(feed).read_text().replace(old, new))
        with pytest.raises(Blocked, match=said):
            as_workers_do(bank)
        stored.append(all_that_is_stored(bank))
        in_small_pieces(monkeypatch, partitions=3)
    assert stored[0] == stored[1]


@pytest.mark.parametrize("feed", ["exposures", "collateral"])
def test_a_feed_that_names_no_known_exposure(tmp_path, feed):
    stored = []
    for shard_rows in (100, 2):
        bank = Bank(tmp_path / str(shard_rows))
        bank.approve()
        nameless = {"constants": {"exposure_id": ""}} if feed == "exposures" else {"id_prefix": "~"}
        bank.configure(
            staging={"shard_rows": shard_rows}, feeds={feed: nameless}, quality={"max_bad_share": 1.0}
        )
        bank.run(expect=3 if feed == "exposures" else 0)
        stored.append(all_that_is_stored(bank))
    assert len(stored[0]["findings"]) >= 10
    assert stored[0] == stored[1]


def test_pull_says_what_is_wrong_with_a_source_that_a_worker_could_not_pull(bank):
    kept = bank.file("collateral").rename(bank.folder / "kept.csv")
    with pytest.raises(Blocked, match="collateral"):
        as_workers_do(bank)
    assert bank.sql("select status from lgd_runs") == [("blocked",)]
    kept.rename(bank.file("collateral"))
    assert as_workers_do(bank).status == "published"
    assert as_workers_do(bank).status == "unchanged"
    assert_as_expected(bank.scores())


def test_pull_takes_what_workers_have_pulled_unless_the_settings_have_changed(bank):
    home, as_of = Home.open(bank.folder), date.fromisoformat(DAY)
    run_id, groups = nightly.start(home, as_of, by="operator")
    for group in groups:
        nightly.pull_source(home, as_of, run_id, group)
    bank.file("exposures").unlink()
    bank.configure(feeds={"guarantees": {"where": {"guarantee_id": ["none"]}}})
    nightly.pull(Home.open(bank.folder), as_of, by="operator", run_id=run_id)
    [(manifest,)] = bank.sql("select manifest from lgd_runs")
    feeds = json.loads(manifest)["feeds"]
    assert (feeds["exposures"]["rows"], feeds["guarantees"]["rows"]) == (15, 0)


def test_sources_that_query_one_database_are_pulled_by_one_task(bank):
    def query(database):
        return {"path": None, "url": f"sqlite:///{database}.db", "query": "select 1"}

    bank.configure(
        feeds={"exposures": query("core"), "collateral": query("items"), "guarantees": query("core")}
    )
    _, groups = nightly.start(Home.open(bank.folder), date.fromisoformat(DAY), by="operator")
    assert [[feed for feed, _ in group] for group in groups] == [
        ["collateral"],
        ["exposures", "guarantees"],
        ["fx_rates"],
    ]


@pytest.mark.slow
def test_what_has_changed_since_the_night_before_is_told_alike(tmp_path):
    nights, day = OrdinaryNights(2000), START + timedelta(days=1)
    told = []
    for before, now in ((250_000, 250_000), (700, 150)):
        bank = NightlyBank(tmp_path / str(now))
        bank.configure(staging={"shard_rows": before})
        bank.publish(nights.on(START), START)
        bank.configure(staging={"shard_rows": now})
        feeds = nights.on(day)
        for name in (
            "code renamed",
            "amounts swapped",
            "guarantees twice",
            "defaults vanish",
            "links recased",
        ):
            NAMED[name][0](feeds)
        found = bank.foretell(feeds, day)
        bank.run(day=str(day), expect=3)
        told.append((found.blocks, found.alerts, found.changes, all_that_is_stored(bank)["findings"]))
    assert len(told[0][0]) >= 4
    assert told[0] == told[1]
