import json
from datetime import date

import pytest

from lgd_models.config.home import Home
from lgd_models.pipelines.installation import Installation
from tests.bank import DAY, Bank, assert_as_expected

pytestmark = pytest.mark.slow

REGISTER = ("model", "register", "model.json", "--name", "other", "--by", "Ann Author", "--policy")


def in_force(bank, day):
    with Installation(Home.open(bank.folder)) as site:
        return [version.label for version in site.registry.in_force(date.fromisoformat(day))]


def register(bank, **policy):
    bank.configure("policy.toml", **policy)
    return bank.lgd(*REGISTER, "policy.toml", expect=None)


@pytest.mark.parametrize("approver", ["Ann Author", " ann  AUTHOR ", "Ann\u200bAuthor"])
def test_the_author_cannot_approve(tmp_path, approver):
    bank = Bank(tmp_path / "home")
    register(bank)
    assert "author" in bank.lgd("model", "approve", "other@1", "--by", approver, "--from", DAY, expect=4).err
    assert in_force(bank, DAY) == []


def test_the_latest_start_is_in_force_until_it_is_retired(any_bank):
    any_bank.approve(start="2026-06-01")
    any_bank.approve(start="2026-03-01")
    assert [in_force(any_bank, day) for day in ("2019-12-31", "2026-02-28", "2026-03-01", "2026-06-01")] == [
        [],
        ["main@1"],
        ["main@3"],
        ["main@2"],
    ]
    said = any_bank.lgd("model", "retire", "main@2", "--by", "approver", "--from", DAY).out
    assert "main@3" in said
    assert (in_force(any_bank, "2026-09-29"), in_force(any_bank, DAY)) == (["main@2"], ["main@3"])
    any_bank.lgd("model", "retire", "main@3", "--by", "approver")
    assert in_force(any_bank, "2026-04-01") == ["main@1"]
    listed = json.loads(any_bank.lgd("model", "list", "--json").out)
    assert [version["status"] for version in listed] == ["approved", "retired", "retired"]


def test_a_scope_on_defaulted_wins_and_then_the_longer_one(bank):
    bank.approve("dutch", scope={"country": ["nl"], "exposure_class": ["corporate"]})
    bank.approve("corporate", scope={"exposure_class": ["corporate"]})
    bank.approve("workout", scope={"defaulted": [True]})
    bank.run()
    scores = bank.scores()
    assert_as_expected(scores)
    assert scores.loc[["0001", "0003", "0006", "0008"], "model_version"].tolist() == [
        "dutch@1",
        "corporate@1",
        "main@1",
        "workout@1",
    ]


def test_an_approval_that_would_ever_make_a_tie_is_refused(bank):
    bank.approve("dutch", start="2027-01-01", scope={"country": ["NL"]})
    bank.approve("german", scope={"country": ["DE"]})
    bank.lgd("model", "retire", "german@1", "--by", "approver")
    register(bank, scope={"exposure_class": ["corporate"]})
    said = bank.lgd("model", "approve", "other@1", "--by", "approver", "--from", DAY, expect=4).err
    assert "From 2027-01-01 both dutch@1 and other@1" in said


def test_an_exposure_in_no_scope_takes_the_highest_fallback(tmp_path):
    bank = Bank(tmp_path / "home")
    bank.approve("corporate", scope={"exposure_class": ["corporate"]})
    bank.approve("cards", scope={"exposure_class": ["retail_qrre"]}, fallback_lgd=1.2)
    bank.run("--accept", "a test")
    scores = bank.scores()
    uncovered = scores[scores["model_version"].isna()]
    assert uncovered["lgd_final"].to_dict() == {"0006": 1.2, "0012": 1.2, "0014": 1.2}
    assert_as_expected(scores, but=uncovered.index)


def test_further_columns_reach_a_model_by_name_as_numbers_or_categories(bank):
    split = {"feature": "Term Months", "threshold": 120, "le": {"value": 0.1}}
    leaf = {"value": 0.2, "coefficients": {"rating": 0.01, "rating=3": 0.1, "region=north": 0.2}}
    (bank.folder / "model.json").write_text(
        json.dumps({"format": "lgd-model/1", "kind": "tree", "root": split | {"gt": leaf}})
    )
    bank.approve(downturn={"by": "REGION", "values": {"north": 0.3}})
    bank.configure(feeds={"collateral": None, "guarantees": None})
    bank.write(
        "exposures",
        """exposure_id,ead,exposure_class,term_months,region,rating
        A,1,corporate,120,North,3
        B,1,corporate,240,North,3.0
        C,1,corporate,240,South,4
        D,1,corporate,long,South,4
        E,1,institution,long,South,AA""",
    )
    bank.run("--accept", "a test")
    scores = bank.scores()
    assert scores["lgd_model"].dropna().round(9).to_dict() == {"A": 0.1, "B": 0.53, "C": 0.24}
    assert scores["addon_downturn"].dropna().to_dict() == {"A": 0.3, "B": 0.3, "C": 0.08}
    assert scores.loc[["D", "E"], "method"].tolist() == ["fallback", "foundation"]


@pytest.mark.parametrize("file", ["model.json", "policy.toml"])
def test_a_changed_version_is_refused_by_its_hash(bank, file):
    stored = bank.folder / "models/main/1" / file
    stored.write_text(stored.read_text().replace("0.42", "0.12"))
    assert "SHA-256" in bank.run(expect=4).err
    assert bank.sql("select count(*) from lgd_scores") == [(0,)]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"fallback_lgd": 1.0}, "fallback_lgd is under cap"),
        ({"cap": 105}, "cap"),
        ({"downturn": {"default": 8}}, "downturn.default"),
        ({"downturn": {"by": None}}, '"values" needs "by"'),
        ({"buckets": {"bounds": [0.5]}}, "1 bounds make 2 buckets"),
        ({"buckets": {"bounds": [0.5, 0.4], "values": [0, 0.5, 1]}}, "must rise"),
        ({"collateral": {"gold": {"haircut": None}}}, "haircut"),
        ({"foundation_classes": ["retail_other"]}, "no supervisory LGD"),
        ({"scope": {"coverage_class": ["A"]}}, "columns of the feed"),
        ({"scope": {"exposure_class": ["mortgage"]}}, "retail_mortgage"),
        ({"min_coverge": 0.1}, 'Did you mean "min_coverage"'),
    ],
)
def test_a_wrong_policy_is_not_registered(bank, change, said):
    result = register(bank, **change)
    assert (result.status, said in result.err) == (2, True), result.err
    assert bank.sql("select count(*) from lgd_models") == [(1,)]


def test_an_empty_policy_is_not_registered(bank):
    (bank.folder / "empty.toml").write_text("# nothing yet\n")
    assert "has no settings" in bank.lgd(*REGISTER, "empty.toml", expect=2).err


def test_a_lookup_by_an_absent_driver_gives_its_default_and_says_so(bank):
    bank.approve(downturn={"by": "colateral_type"})
    assert "The feed has no colateral_type" in bank.run().err
    assert set(bank.scores()["addon_downturn"].dropna()) == {0.08}


def test_a_name_cannot_leave_the_models_folder(bank):
    bank.lgd(
        "model", "register", "model.json", "--name", "../x", "--policy", "policy.toml", "--by", "a", expect=2
    )
    assert 'Did you mean "main@1"' in bank.lgd("model", "show", "main@2", expect=2).err


def test_predict_gives_step_three_row_for_row(bank):
    (bank.folder / "cases.csv").write_text(
        "exposure_id,coverage_ratio,counterparty_type,collateral_type,industry\n"
        "007,0.3,private_individual,none,\n008,0.7,,inventory,oil_gas\n009,,corporate,none,\n"
    )
    result = bank.lgd("model", "predict", "main@1", "cases.csv")
    predicted = result.table().set_index("exposure_id")["prediction"]
    assert predicted.fillna(-1).round(9).to_dict() == {"007": 0.42, "008": 1.154, "009": -1}
    assert "row 3: coverage_ratio is empty" in result.err


def test_show_names_the_people_and_prints_the_tree(bank):
    shown = bank.lgd("model", "show", "main@1").out
    assert all(
        word in shown for word in ("by author", "from 2020-01-01 by approver", "coverage_ratio", "0.42")
    )


def test_init_starts_a_home_that_can_score_and_replaces_nothing(tmp_path):
    bank = Bank(tmp_path / "home")
    (bank.folder / "lgd.toml").unlink()
    (bank.folder / "policy.toml").unlink()
    bank.lgd("init")
    register(bank, moc={"default": 0.03})
    bank.lgd("init")
    bank.lgd("model", "approve", "other@1", "--by", "approver", "--from", DAY)
    bank.run()
    assert "0.03" in (bank.folder / "policy.toml").read_text()
    assert bank.scores().loc["0001", "lgd_final"] == pytest.approx(0.46)


def test_the_finding_names_the_column_that_keeps_an_exposure_out_of_scope(tmp_path):
    bank = Bank(tmp_path / "home")
    bank.approve("euro", scope={"currency": ["EUR"], "exposure_class": ["corporate", "retail_mortgage"]})
    bank.approve("bad", scope={"defaulted": [True]})
    bank.run("--accept", "a test")
    assert bank.issues().query("rule == 'version_in_scope'").set_index("key")["value"].to_dict().items() >= {
        ("0005", "USD"),
        ("0010", "retail_qrre"),
        ("0014", "retail_other"),
    }


def test_a_tree_that_no_night_could_score_is_not_registered(bank):
    root = {"value": 0.1, "coefficients": {"collateral_type": 0.1}}
    (bank.folder / "model.json").write_text(
        json.dumps({"format": "lgd-model/1", "kind": "tree", "root": root})
    )
    assert "it is a category" in bank.lgd(*REGISTER, "policy.toml", expect=2).err


def test_a_relative_file_is_looked_for_here_and_then_in_the_home(bank, tmp_path):
    (tmp_path / "model.json").write_text('{"format": "lgd-model/1", "kind": "tree", "root": {"value": 0.77}}')
    elsewhere = ("--home", bank.folder)
    bank.folder = tmp_path
    bank.lgd(*elsewhere, *REGISTER, "policy.toml")
    predicted = bank.lgd(*elsewhere, "model", "predict", "other@1", "expected.csv").table()
    assert predicted["prediction"].tolist() == [0.77] * 15
    assert bank.lgd(*elsewhere, *REGISTER, "none.toml", expect=2).err.startswith("none.toml")


def test_an_argument_in_another_encoding_is_wrong_usage(bank):
    latin = "Müller".encode("latin-1").decode(errors="surrogateescape")
    said = bank.lgd("model", "approve", "main@1", "--by", latin, "--from", DAY, expect=2).err
    assert "not UTF-8" in said
