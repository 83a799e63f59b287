import json
from datetime import date

import numpy as np
import pyarrow.csv
import pytest

from lgd_models.pipelines.installation import Installation
from lgd_models.pipelines.reporting import report
from lgd_models.pipelines.runs.stored_run import StoredRun
from lgd_models.synthetic.one_night import book_feeds
from tests.bank import DAY, Bank
from tests.published import NEXT, OVERRIDES, damage, home_of

pytestmark = pytest.mark.slow

FRESH = "0016,C03,corporate,corporate,DE,technology,senior,2000000,EUR,3,,"
SHARER = "0004,C03,corporate,corporate,DE,technology,senior,200000,EUR,3,,\n"
ITS_LINK = "K03,0004,machinery,1200000,,EUR,IT\n"
EAD = 8_445_000

# The cause, and the changes to the next day's feeds.
ALONE = {
    "a new exposure": ("new", [("exposures", "0015,", f"{FRESH}\n0015,")]),
    "a new exposure that takes a share of an item": (
        "new",
        [
            ("exposures", "0015,", f"{FRESH}\n0015,"),
            ("collateral", "K04,", "K03,0016,machinery,1200000,,EUR,IT\nK04,"),
        ],
    ),
    "a repayment that frees a share": ("closed", [("exposures", SHARER, ""), ("collateral", ITS_LINK, "")]),
    "a balance that shifts the shares": ("balances", [("exposures", "senior,200000", "senior,1900000")]),
    "a valuation": (
        "collateral",
        [("collateral", "corporate_real_estate,1000000", "corporate_real_estate,100000")],
    ),
    "a released link": ("collateral", [("collateral", ITS_LINK, "")]),
    "a guarantee": ("guarantees", [("guarantees", "G02,", "G03,0008,sovereign,500000,EUR\nG02,")]),
    "rates of exposures and of collateral": (
        "exchange_rates",
        [("fx_rates", "0.9", "0.7"), ("fx_rates", "1.2", "1.3")],
    ),
    "a default with its new rating": (
        "new_defaults",
        [("exposures", "900000,EUR,4,,", f"900000,EUR,6,{NEXT},9")],
    ),
    "a cure": ("cures", [("exposures", "6,2026-03-15,20000", "4,,")]),
    "an override": ("overrides", [("overrides", OVERRIDES, f"{OVERRIDES}\n0001,0.8,Fraud,ann,2027-01-01")]),
    "an industry": ("other_drivers", [("exposures", "oil_gas", "travel")]),
    "a bad row": ("fallbacks", [("exposures", "0001,C01,corporate", "0001,C01,corprate")]),
    "a lost balance": ("fallbacks", [("exposures", "industrials,senior,1000000", "industrials,senior,?")]),
}


def movement(bank, day=NEXT):
    with Installation(home_of(bank)) as site:
        return report.movement(StoredRun.published(site, date.fromisoformat(day)))


def weighted(bank, day):
    query = f"SELECT sum(ead * lgd_final) / sum(ead) FROM lgd_scores WHERE as_of_date = '{day}'"
    return bank.sql(query)[0][0]


def moved(bank, day=NEXT, since=DAY):
    """The parts that are not exactly nothing, having checked that they are the whole change."""
    parts = movement(bank, day).parts
    whole = weighted(bank, day) - weighted(bank, since)
    assert sum(part.lgd_change for part in parts) == pytest.approx(whole, abs=1e-13)
    return {part.cause: part.lgd_change for part in parts if part.lgd_change or part.ead_change}


@pytest.mark.parametrize("case", ALONE)
def test_a_cause_alone_moves_its_own_part_and_no_other(published, case):
    cause, changes = ALONE[case]
    if "share" in case:
        # This puts the exposures that share the item K03 in different shards.
        published.configure(staging={"shard_rows": 4})
    for change in changes:
        published.replace(*change, day=NEXT)
    published.run(day=NEXT)
    parts = moved(published)
    assert list(parts) == [cause]
    assert abs(parts[cause]) > 1e-4
    assert movement(published).movers[0].cause == cause


@pytest.mark.parametrize(
    "policy",
    [
        {"moc": {"default": 0.05}},
        {"collateral": {"machinery": None}},
        {"scope": {"exposure_class": ["corporate"]}},
        {"foundation_classes": []},
    ],
    ids=["a margin", "a type dropped", "a narrower scope", "no foundation"],
)
def test_a_new_policy_alone_is_all_model_or_policy(published, policy):
    published.approve(start=NEXT, **policy)
    published.run(day=NEXT)
    assert list(moved(published)) == ["model_or_policy"]


def test_a_new_model_may_read_a_column_that_the_earlier_date_lacks(published):
    model = {"format": "lgd-model/1", "kind": "tree", "root": {"value": 0.2, "coefficients": {"age": 0.01}}}
    (published.folder / "aged.json").write_text(json.dumps(model))
    published.approve(start=NEXT, model="aged.json")
    header, first, *rows = published.file("exposures", NEXT).read_text().splitlines()
    published.write(
        "exposures", "\n".join([f"{header},age", f"{first},", *(f"{row},7" for row in rows)]), NEXT
    )
    published.run(day=NEXT)
    assert list(moved(published)) == ["model_or_policy"]

    published.copy_day("2026-10-02")
    published.approve(start="2026-10-02")
    published.run(day="2026-10-02")
    assert list(moved(published, "2026-10-02", NEXT)) == ["model_or_policy"]


def test_a_default_that_passes_to_another_model_is_a_new_default(published):
    published.approve("workout", scope={"defaulted": [True]}, moc={"default": 0.3})
    published.run("--restate", "A model for defaults")
    published.replace("exposures", "900000,EUR,4,,", f"900000,EUR,4,{NEXT},", NEXT)
    published.run(day=NEXT)
    assert moved(published) == {"new_defaults": pytest.approx(900_000 * 0.28 / EAD)}


def test_causes_together_each_get_what_they_did(published):
    published.replace("exposures", "oil_gas", "travel", NEXT)
    published.replace("collateral", "K01,0002,corporate_real_estate,1000000,,EUR,NL\n", "", NEXT)
    published.append("overrides", "0001,0.8,Fraud,ann,2027-01-01", day=NEXT)
    published.approve(start=NEXT, downturn={"values": {"residential_real_estate": 0.09}})
    published.run(day=NEXT)
    assert moved(published) == pytest.approx(
        {
            "collateral": 1_000_000 * (0.37 - 0.15) / EAD,
            "overrides": 1_000_000 * (0.80 - 0.45) / EAD,
            "other_drivers": 400_000 * (0.30 - 1.05) / EAD,
            "model_or_policy": 100_000 * 0.05 / EAD,
        }
    )
    movers = movement(published).movers
    assert [mover.exposure_id for mover in movers] == ["0001", "0007", "0002", "0006"]
    assert (movers[0].lgd_before, movers[0].lgd_after) == pytest.approx((0.45, 0.8))


def test_the_same_book_in_another_order_and_other_shards_moves_nothing(published):
    for feed in ("exposures", "collateral"):
        header, *rows = published.file(feed, NEXT).read_text().splitlines()
        published.write(feed, "\n".join([header, *reversed(rows)]), NEXT)
    published.configure(staging={"shard_rows": 7})
    published.run(day=NEXT)
    assert moved(published) == {}
    assert movement(published).movers == []


def test_a_book_that_is_replaced_whole_still_adds_up(published):
    published.write("exposures", published.file("exposures").read_text().replace("\n00", "\nX"), NEXT)
    published.run(day=NEXT)
    assert set(moved(published)) == {"closed", "new"}


def test_restating_the_earlier_date_renews_the_movement(published):
    published.replace("exposures", "oil_gas", "travel", NEXT)
    published.run(day=NEXT)
    assert list(moved(published)) == ["other_drivers"]
    published.replace("exposures", "oil_gas", "travel")
    published.run("--restate", "Wrong industry")
    assert moved(published) == {}


def test_a_damaged_earlier_archive_is_said_and_not_split(published):
    published.run(day=NEXT)
    damage(published, f"archive/{DAY}/*/book/collateral-0.parquet")
    assert "cannot be split" in published.lgd("report", "--as-of", NEXT).out
    assert "SHA-256" in movement(published).problem


def test_a_large_shared_book_keeps_rates_balances_and_closures_apart(tmp_path):
    bank, feeds = Bank(tmp_path / "home"), book_feeds(3000, date.fromisoformat(DAY))
    feeds = {name: table.to_pandas(date_as_object=True) for name, table in feeds.items()}
    bank.approve(buckets=None)
    random = np.random.default_rng(0)

    def night(day, shard_rows):
        bank.file("exposures", day).parent.mkdir(exist_ok=True)
        for name, frame in feeds.items():
            pyarrow.csv.write_csv(
                pyarrow.Table.from_pandas(frame, preserve_index=False), bank.file(name, day)
            )
        bank.configure(staging={"shard_rows": shard_rows})
        bank.run(day=day)

    night(DAY, 1100)
    foreign = feeds["fx_rates"]["currency"] != "EUR"
    feeds["fx_rates"]["rate"] *= np.where(foreign, random.uniform(0.97, 1.03, len(foreign)), 1)
    night(NEXT, 1600)
    assert list(moved(bank)) == ["exchange_rates"]

    exposures = feeds["exposures"]
    exposures["ead"] *= exposures.groupby("exposure_id")["ead"].transform(lambda _: random.uniform(0.8, 1.1))
    faulty = bank.issues(NEXT).query("feed == 'collateral'")["key"]
    spoiled = feeds["collateral"].loc[lambda links: links["collateral_id"].isin(faulty), "exposure_id"]
    repaid = set(exposures["exposure_id"].sample(150, random_state=0)) - set(spoiled)
    for name in ("exposures", "collateral", "guarantees"):
        feeds[name] = feeds[name][~feeds[name]["exposure_id"].isin(repaid)]
    night("2026-10-02", 900)
    assert list(moved(bank, "2026-10-02", NEXT)) == ["closed", "balances"]
