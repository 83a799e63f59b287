"""Small homes that the first release scored wrongly with no word, each with its right answer."""

import shutil
from pathlib import Path

import pytest

from tests.bank import DAY, Bank

HOMES = Path(__file__).parents[1] / "misreads"


@pytest.fixture(scope="module")
def approved(tmp_path_factory):
    bank = Bank(tmp_path_factory.mktemp("misreads") / "home")
    bank.approve()
    return bank.folder


@pytest.fixture
def home(approved, tmp_path):
    def make(name):
        bank = Bank(tmp_path / name)
        for folder in (approved, HOMES / name):
            shutil.copytree(folder, bank.folder, dirs_exist_ok=True)
        return bank

    return make


def rules(bank, day=DAY):
    return list(zip(bank.issues(day)["rule"], bank.issues(day)["consequence"], strict=True))


def test_a_trailer_is_no_loan_and_is_checked(home):
    bank = home("trailer")
    bank.run()
    assert bank.scores()["ead"].to_dict() == {"L1": 100, "L2": 200, "L3": 300}
    assert rules(bank) == [("totals_row", "left_out")]


def test_lines_of_text_are_no_loans(home):
    bank = home("footer-as-loans")
    bank.run()
    assert sorted(map(int, bank.scores().index)) == list(range(30))
    assert "Total amount funded in policy code 2: 0" in bank.issues()["message"].iloc[1]


def test_a_shifted_row_falls_back(home):
    bank = home("shifted-row")
    bank.run()
    assert bank.scores()["method"].to_dict() == {"A": "model", "B": "fallback", "C": "model"}


def test_pence_are_not_pounds(home):
    bank = home("pence")
    bank.run()
    assert bank.scores().loc["A", ["net_collateral", "lgd_final"]].tolist() == pytest.approx([5820, 0.45])


def test_a_rate_for_a_hundred_yen(home):
    bank = home("yen-per-100")
    bank.run()
    assert bank.scores().loc["A", "ead"] == pytest.approx(5800)


def test_dollar_signs_ask_for_the_currency(home):
    bank = home("currency-symbol")
    assert 'Set constants = { currency = "USD" }' in bank.run(expect=3).err
    bank.configure(feeds={"exposures": {"constants": {"currency": "USD"}}})
    bank.run()
    assert bank.scores()["ead"].sum() == pytest.approx(90_000)


def test_the_one_row_with_no_currency_has_a_finding(home):
    bank = home("blank-currency")
    bank.run()
    assert bank.issues()[["key", "rule"]].to_numpy().tolist() == [["B", "currency_given"]]


def test_rates_on_another_base_are_refused_whole(home):
    bank = home("usd-based-rates")
    bank.run("--accept", "to see the findings")
    assert set(bank.scores()["method"]) == {"fallback"}
    assert set(bank.issues().query("feed == 'fx_rates'")["key"]) == {"USD", "EUR", "GBP"}


def test_a_credit_balance_can_be_scored_as_zero(bank):
    bank.replace("exposures", "senior,200000,EUR", "senior,200.00 CR,EUR")
    bank.configure(quality={"credit_balances": "zero"})
    bank.run()
    scores = bank.scores()
    assert scores.loc["0004", ["ead", "method"]].tolist() == [0, "model"]
    assert scores.loc["0004", "net_collateral"] == 0 < scores.loc["0003", "net_collateral"]
    assert rules(bank) == [("credit_balance", "flagged")]


def test_a_night_takes_the_homes_day(bank):
    bank.replace("exposures", "2026-03-15", "2026-09-30T22:30:00Z")
    bank.configure(timezone="Europe/Amsterdam")
    bank.run()
    assert bank.scores().query("defaulted").index.tolist() == ["0009"]
