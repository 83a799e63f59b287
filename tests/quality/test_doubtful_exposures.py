"""Defaults that contradict each other, fields that no LGD uses, and scopes."""

import json
import shutil
from pathlib import Path

import pytest

from tests.bank import DAY, Bank
from tests.scoring.regulation.homes import RegimeBank, item, loan

MISREADS = Path(__file__).parents[1] / "misreads"


def misread(name, folder):
    bank = Bank(folder / "home")
    shutil.copytree(MISREADS / name, bank.folder, dirs_exist_ok=True)
    bank.approve()
    return bank


def found(bank):
    return bank.issues()[["key", "rule", "consequence"]].to_numpy().tolist()


def test_a_pd_of_one_and_a_defaulted_obligor_need_a_default_date(tmp_path):
    bank = misread("pd-one-no-date", tmp_path)
    bank.run()
    assert found(bank) == [
        ["A", "pd_agrees_with_default", "flagged"],
        ["C", "obligor_defaults_whole", "flagged"],
    ]
    assert list(bank.scores()["risk_weight"].isna()) == [True, False, False]


def test_a_default_date_far_from_the_as_of_date_is_flagged(tmp_path):
    bank = misread("future-default", tmp_path)
    with (bank.folder / "e.csv").open("a") as file:
        file.write("D,100,9999-12-31\n")
    bank.run()
    assert found(bank) == [[key, "default_date_plausible", "flagged"] for key in "ABC"]


def test_a_loan_past_its_maturity_keeps_its_model(tmp_path):
    bank = misread("matured-loan", tmp_path)
    bank.run()
    assert list(bank.scores()["lgd_final"]) == pytest.approx([0.07, 0.07])


def test_a_marker_of_default_is_held_against_the_date_and_retail_defaults_by_facility(bank):
    bank.configure(feeds={"collateral": None, "guarantees": None})
    bank.write(
        "exposures",
        """exposure_id,obligor_id,ead,exposure_class,counterparty_type,default_date,Defaulted
        A,1,1,retail_other,corporate,2026-01-01,Y
        B,1,1,retail_other,corporate,,N
        C,,1,corporate,corporate,2026-01-01,Y
        D,,1,corporate,corporate,,N
        E,2,1,corporate,corporate,,Y""",
    )
    bank.run()
    assert found(bank) == [["E", "marker_agrees_with_default", "flagged"]]


def test_a_bad_field_costs_the_model_only_where_the_version_or_a_steward_needs_it(bank):
    bank.configure(feeds={"collateral": None, "guarantees": None}, quality={"max_bad_share": 1.0})
    bank.write(
        "exposures",
        """exposure_id,ead,exposure_class,counterparty_type,pd,annual_sales,provision,facility_limit
        A,1,corporate,corporate,n.k.,,,
        B,1,corporate,corporate,,-1,,
        C,1,corporate,corporate,,,-1,
        D,1,corporate,corporate,,,,5""",
    )
    rule = {
        "type": "expect_column_values_to_be_between",
        "kwargs": {"column": "facility_limit", "max_value": 4},
    }
    (bank.folder / "expectations").mkdir()
    (bank.folder / "expectations" / "exposures.json").write_text(json.dumps({"expectations": [rule]}))
    bank.approve(moc={"by": "provision_ratio"})
    bank.run()
    assert list(bank.scores()["method"]) == ["model", "model", "fallback", "fallback"]
    assert [consequence for *_, consequence in found(bank)] == ["flagged", "flagged", "fallback", "fallback"]


def test_a_credit_balance_owes_nothing_and_leaves_a_shared_item_to_its_sibling(tmp_path):
    bank = RegimeBank(tmp_path / "home").under("eu")
    bank.configure(quality={"credit_balances": "zero"})
    exposures = [loan("A", ead=-5, drawn=-5), loan("B"), loan("C", ead=40, drawn=-5, undrawn=100)]
    bank.deliver(exposures=exposures, collateral=[item("A"), item("A", exposure_id="B")], guarantees=[])
    bank.run()
    figures = bank.capital()[["ead", "exposure_value", "lgd_final"]]
    assert figures.to_numpy().tolist() == [[0, 0, 0.4], [100, 100, 0], [40, 100, 0.4]]
    assert found(bank) == [["A", "credit_balance", "flagged"]]


def test_a_scopes_keys_match_in_any_spelling_and_one_that_the_feed_lacks_blocks(bank):
    bank.approve("defaults", scope={"Defaulted": [True]})
    bank.approve(
        "retail", scope={"Exposure Class": ["retail_qrre"], "COUNTERPARTY-TYPE": ["private_individual"]}
    )
    bank.run()
    others = bank.scores()["model_version"].loc[lambda label: label != "main@1"]
    assert others.to_dict() == {"0008": "defaults@1", "0009": "defaults@1", "0010": "retail@1"}
    bank.approve("branch", scope={"branch": ["north"]})
    said = bank.run("--restate", "A new version", expect=3).err
    assert 'has no column "branch"' in said and "The scope of branch@1" in said
    assert "branch" in bank.lgd("check", "--as-of", DAY, expect=3).err
