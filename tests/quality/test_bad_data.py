"""Each line of the table of bad data, on the example book. Whatever is not named keeps its right answer."""

import json
import random

import pytest

from lgd_models.scoring.waterfall import STEPS_3_TO_7
from tests.bank import DAY, assert_as_expected

pytestmark = pytest.mark.slow

ACCEPT = ("--accept", "a test")
ROW_1 = "0001,C01,corporate,corporate,NL,industrials,senior,1000000,EUR,3,,"
K03 = "K03,0004,machinery,1200000,,EUR,IT"
OVERRIDES = "exposure_id,lgd,reason,approved_by,expires"


def found(bank):
    issues = bank.issues().query("consequence != 'accepted'")
    return set(zip(issues["feed"], issues["row"], issues["rule"], issues["consequence"], strict=True))


def assert_fell_back(scores, *ids):
    rows = scores.loc[list(ids)]
    assert (rows["method"] == "fallback").all()
    assert (rows["lgd_final"] == 1.05).all()
    assert rows[STEPS_3_TO_7].isna().all(axis=None)


def test_unusable_fields_fall_back_with_their_row_column_and_value(bank):
    bad = {
        "N1": ("corporate,corporate,NL,x,senior,lots,EUR,3,,", "ead", "lots", None),
        "N2": ("corporate,corporate,NL,x,senior,-5,EUR,3,,", "ead", "-5", None),
        "N3": ("corporate,corporate,NL,x,senior,,EUR,3,,", "ead", "", None),
        "N4": ("corporate,corporate,NL,x,senior,inf,EUR,3,,", "ead", "inf", None),
        "N5": ("Corprate,corporate,NL,x,senior,10,EUR,3,,", "exposure_class", "Corprate", 10),
        "N6": ("corporate,corporate,UK,x,senior,10,EUR,3,,", "country", "UK", 10),
        "N7": ("corporate,corporate,NL,x,junior,10,EUR,3,,", "seniority", "junior", 10),
        "N8": ("corporate,corporate,NL,x,senior,10,CHF,3,,", "currency", "CHF", None),
        "N9": ("corporate,corporate,NL,x,senior,10,EUR,3,2026-02-30,", "default_date", "2026-02-30", 10),
        "NA": ("corporate,corporate,NL,x,senior,10,EUR,3,1900-01-01,", "default_date", "1900-01-01", 10),
        "NB": ("institution,corporate,NL,x,last,10,EUR,3,2026-01-31,1", "seniority", "last", 10),
        "NC": ("corporate,,NL,x,senior,10,EUR,3,,", "counterparty_type", "", 10),
    }
    bank.append("exposures", *(f"{key},{key},{line}" for key, (line, *_) in bad.items()))
    bank.run()
    scores, issues = bank.scores(), bank.issues().fillna({"value": ""})

    assert_as_expected(scores)
    assert_fell_back(scores, *bad)
    assert list(scores.loc[list(bad), "ead"].fillna(-1)) == [ead or -1 for *_, ead in bad.values()]
    assert scores.loc[list(bad), "elbe"].dropna().to_dict() == {"NB": 1.05}
    assert issues[["row", "key", "column", "value", "consequence"]].to_numpy().tolist() == [
        [row, key, column, value, "fallback"]
        for row, (key, (_, column, value, _)) in enumerate(bad.items(), 16)
    ]
    assert issues["message"][0].endswith(
        'exposures.csv, row 16, column ead: "lots" is not a number. Correct it in the feed.'
    )


def test_an_empty_driver_matters_only_where_the_prediction_needs_it(bank):
    bank.replace("exposures", "0002,C02,corporate,corporate,NL,retail", "0002,C02,corporate,,NL,")
    bank.replace("exposures", "0012,C11,institution,corporate", "0012,C11,institution,")
    bank.run()
    assert_as_expected(bank.scores())
    assert bank.issues().empty


def test_rows_given_twice_count_once(bank):
    bank.append("exposures", ROW_1.replace("1000000", "1000000.00"))
    bank.append("collateral", K03, "K02,0002,cash,100000,0,,NL")
    bank.append("guarantees", "G01,0011,sovereign,200000,EUR")
    bank.run()
    assert_as_expected(bank.scores())
    assert found(bank) == {
        ("exposures", 16, "exposure_repeated", "counted_once"),
        ("collateral", 13, "link_repeated", "counted_once"),
        ("collateral", 14, "link_repeated", "counted_once"),
        ("collateral", 14, "currency_given", "flagged"),
        ("guarantees", 3, "guarantee_repeated", "counted_once"),
    }


def test_rows_that_differ_become_one_fallback_and_all_is_reconciled(bank):
    bank.append("exposures", ROW_1.replace("1000000,EUR", "1000000,GBP"), ROW_1.replace("0001", " "))
    bank.run(*ACCEPT)
    scores = bank.scores()

    assert_as_expected(scores, but=["0001"])
    assert_fell_back(scores, "0001")
    assert scores.loc["0001", "ead"] == 1_200_000
    assert found(bank) == {
        ("exposures", 1, "exposure_id_unique", "fallback"),
        ("exposures", 16, "exposure_id_unique", "fallback"),
        ("exposures", 17, "exposure_id_given", "rejected"),
    }
    rows = "select rows_read, exposures, rows_rejected, rows_counted_once from lgd_runs"
    ead = "select ead_read, ead, ead_rejected, ead_counted_once from lgd_runs"
    assert bank.sql(rows) + bank.sql(ead) == [(17, 15, 1, 1), (10_645_000, 8_645_000, 1e6, 1e6)]


def test_an_identifier_that_a_spreadsheet_mangled_keeps_its_ead(bank):
    bank.append("exposures", "1.23E+15,C,corporate,corporate,NL,x,senior,10,EUR,3,,")
    bank.run()
    assert_fell_back(bank.scores(), "1.23E+15")
    assert found(bank) == {("exposures", 16, "exposure_id_readable", "fallback")}


@pytest.mark.parametrize(
    ("link", "rule"),
    [
        ("K03,0004,machinery,much,,EUR,IT", "market_value_readable"),
        ("K03,0004,machinery,1200000,-1,EUR,IT", "prior_liens_in_range"),
        ("K03,0004,machinery,1300000,,EUR,IT", "links_agree"),
        ("K03,0004,machinery,1200000,,EUR,FR", "links_agree"),
        ("K03,0004,yacht,1200000,,EUR,IT", "collateral_type_known"),
        ("K03,0004,machinery,1200000,,CHF,IT", "rate_available"),
        ("K03,4,machinery,1200000,,EUR,IT", "exposure_known"),
        ("K03,,machinery,1200000,,EUR,IT", "exposure_id_given"),
        (",0004,machinery,1200000,,EUR,IT", "collateral_id_given"),
    ],
)
def test_one_bad_link_costs_a_shared_item_all_its_exposures(bank, link, rule):
    bank.replace("collateral", K03, link)
    bank.run()
    scores = bank.scores()

    assert_as_expected(scores, but=["0003", "0004"])
    unsecured = scores.loc[["0003", "0004"], ["method", "net_collateral", "lgd_floor", "lgd_final"]]
    assert unsecured.round(9).to_numpy().tolist() == [["model", 0, 0.25, 0.45]] * 2
    assert ("collateral", 4, rule, "not_recognised") in found(bank)
    assert {row for _, row, _, _ in found(bank)} == {3, 4}


def test_an_unusable_ead_hides_the_shares_but_another_bad_field_does_not(bank):
    bank.copy_day("2026-09-29")
    bank.replace("exposures", "senior,200000", "senior,?")
    bank.replace("exposures", "senior,200000", "junk,200000", day="2026-09-29")
    bank.run()
    bank.run(day="2026-09-29")
    assert bank.scores().loc["0003", "net_collateral"] == 0
    assert_as_expected(bank.scores("2026-09-29"), but=["0004"])


def test_an_exposure_that_where_removes_counts_as_repaid(bank):
    bank.configure(feeds={"exposures": {"where": {"rating": [1, 2, 3, 4, 5, 6]}}})
    bank.replace("exposures", "senior,200000,EUR,3", "senior,200000,EUR,9")
    bank.replace("collateral", K03, "K03,0004,yacht,-1,,EUR,IT")
    bank.run()
    scores = bank.scores()
    assert_as_expected(scores, but=["0003", "0004", "0009"])
    assert len(scores) == 13
    assert scores.loc["0003", "net_collateral"] == pytest.approx(1_200_000 * 0.39)
    assert bank.issues().empty


def test_bad_guarantees_are_not_recognised(bank):
    bank.append(
        "guarantees",
        "G3,0001,sovereign,-1,EUR",
        "G4,0001,sovereign,100,EUR",
        "G4,0002,sovereign,100,EUR",
        "G5,9999,sovereign,100,EUR",
        ",0001,sovereign,100,EUR",
        "G6,0001,sovereign,100,CHF",
    )
    bank.run()
    assert_as_expected(bank.scores())
    assert {(row, consequence) for _, row, _, consequence in found(bank)} == {
        (row, "not_recognised") for row in range(3, 9)
    }


@pytest.mark.parametrize("rates", ["", "USD,0", "USD,n/a", "USD,0.9\nUSD,0.8"])
def test_amounts_without_one_usable_rate_are_unusable(bank, rates):
    bank.write("fx_rates", f"currency,rate\nGBP,1.2\nGBP,1.20\nEUR,1\n{rates}")
    bank.run()
    scores = bank.scores()
    assert_as_expected(scores, but=["0005", "0008"])
    assert_fell_back(scores, "0005")
    assert scores.loc["0008", "net_collateral"] == 0


def test_an_inverted_rate_stays_unusable_until_it_is_trusted(bank):
    bank.run()
    for day in ("2026-10-01", "2026-10-02", "2026-10-03"):
        bank.copy_day(day)
        bank.replace("fx_rates", "USD,0.9", "USD,1.1111", day=day)
    for day in ("2026-10-01", "2026-10-02"):
        bank.run(*ACCEPT, day=day)
        assert_fell_back(bank.scores(day), "0005")
        assert "looks inverted" in " ".join(bank.issues(day)["message"])
    bank.configure(quality={"trusted_rates": ["USD"]})
    bank.run(*ACCEPT, day="2026-10-03")
    assert bank.scores("2026-10-03").loc["0005", "ead"] == pytest.approx(555_550)


def test_a_rate_far_from_parity_is_seen_to_be_inverted_on_a_first_night(bank):
    bank.append("fx_rates", "JPY,163.2", "SEK,0.09")
    bank.run()
    assert found(bank) == {("fx_rates", 3, "rate_plausible", "not_recognised")}


def test_old_valuations_are_flagged_and_still_count(bank):
    lines = bank.file("collateral").read_text().splitlines()
    dates = ["valuation_date", "2023-09-29", "2023-09-30", *["2026-01-31"] * 10]
    bank.write("collateral", "\n".join(f"{line},{day}" for line, day in zip(lines, dates, strict=True)))
    bank.run()
    assert_as_expected(bank.scores())
    assert found(bank) == {("collateral", 1, "stale_valuation", "flagged")}


def test_a_new_category_scores_as_the_worst_known_one(bank):
    model = json.loads((bank.folder / "model.json").read_text())
    model["categories"] = {"counterparty_type": ["corporate", "private_individual"]}
    (bank.folder / "model.json").write_text(json.dumps(model))
    bank.approve()
    bank.replace("exposures", "0001,C01,corporate,corporate", "0001,C01,corporate,Trust")
    bank.run()
    assert bank.scores().loc["0001", ["method", "lgd_model"]].tolist() == ["model", 0.42]
    assert bank.issues()[["row", "value", "consequence"]].to_numpy().tolist() == [[1, "Trust", "flagged"]]


def test_overrides(any_bank):
    any_bank.write(
        "overrides",
        f"""{OVERRIDES}
        0001,0.6,weak covenants,committee,2026-09-30
        0001,0.9,an old one,committee,2026-09-29
        0002,0.01,under the floor,committee,2027-01-01
        0009,0.1,under the ELBE,committee,2027-01-01
        0012,0.1,foundation,committee,2027-01-01
        0013,0.9,,committee,2027-01-01
        0010,45,a percentage,committee,2027-01-01
        0014,0.5,one,committee,2027-01-01
        0014,0.6,another,committee,2027-01-01
        9999,0.5,unknown,committee,2027-01-01""",
    )
    any_bank.run()
    scores = any_bank.scores()

    overridden = scores.query("method == 'override'")
    assert overridden["lgd_final"].round(9).to_dict() == {"0001": 0.6, "0002": 0.135, "0009": 0.4}
    assert overridden.loc["0001", "lgd_model"] == 0.3
    assert_fell_back(scores, "0010", "0013", "0014")
    assert_as_expected(scores, but=["0001", "0002", "0009", "0010", "0013", "0014"])
    assert {(row, consequence) for _, row, _, consequence in found(any_bank)} == {
        *((row, "ignored") for row in (2, 5, 10)),
        *((row, "fallback") for row in (6, 7, 8, 9)),
    }
    recorded = (
        "select lgd, reason, approved_by, cast(expires as text) from lgd_overrides where exposure_id = '0001'"
    )
    assert any_bank.sql(recorded) == [(0.6, "weak covenants", "committee", "2026-09-30")]


def test_feeds_with_only_a_header_mean_an_unsecured_book(bank):
    bank.write("collateral", "collateral_id,exposure_id,collateral_type,market_value")
    bank.write("guarantees", "guarantee_id,exposure_id,amount")
    bank.write("overrides", OVERRIDES)
    bank.run()
    assert (bank.scores()[["net_collateral", "guaranteed"]] == 0).all(axis=None)


def test_the_three_required_columns_are_enough(bank):
    (bank.folder / "flat.json").write_text(
        '{"format": "lgd-model/1", "kind": "tree", "root": {"value": 0.3}}'
    )
    bank.approve(model="flat.json")
    bank.configure(feeds={"collateral": None, "guarantees": None, "fx_rates": None})
    bank.write("exposures", "exposure_id,ead,exposure_class\nB,10,corporate\nA,-0,sovereign")
    bank.run()
    assert bank.scores()["lgd_final"].round(9).to_dict() == {"A": 0.55, "B": 0.55}


def test_a_database_export_with_its_underline_and_nulls(bank):
    bank.replace("exposures", "provision\n", "provision\n" + ",".join(["-----"] * 12) + "\n")
    bank.replace("exposures", "senior,1000000,EUR,3,,", "NULL,1000000,NULL,3,NULL,NULL")
    bank.replace("exposures", "retail_qrre,private_individual", "retail_qrre,NULL")
    bank.run()
    assert_as_expected(bank.scores(), but=["0010"])
    assert found(bank) == {
        ("exposures", 1, "currency_given", "flagged"),
        ("exposures", 10, "empty_driver", "fallback"),
    }


def test_odd_identifiers_fare_alike_on_both_databases(any_bank):
    noise = random.Random(0).randbytes(1500).hex()
    any_bank.append("collateral", f"{noise},none,cash,1,,EUR,NL")
    assert "over the limit of 2,000" in any_bank.run(expect=3).err

    any_bank.replace("collateral", noise, noise[:2000])
    any_bank.append("exposures", *(ROW_1.replace("0001", odd) for odd in (noise[:2000], "a\0b", "a1")))
    any_bank.run()
    assert {noise[:2000], "a\ufffdb"} <= set(any_bank.scores().index)
    any_bank.lgd("replay", "--as-of", DAY)


def test_a_misspelt_column_in_the_settings_does_not_pass_unnoticed(bank):
    bank.replace("exposures", "default_date", "Since")
    bank.configure(feeds={"exposures": {"columns": {"defualt_date": "Since", "county": "country"}}})
    assert 'Did you mean "default_date"?' in bank.run().err
    assert bank.issues()[["rule", "consequence"]].to_numpy().tolist() == [["column_misspelt", "flagged"]]
