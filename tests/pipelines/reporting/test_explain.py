import json
import shutil

import pandas as pd
import pytest

from tests.bank import DAY, expected
from tests.published import NEXT, damage


def explain(bank, exposure_id, *options, day=DAY):
    return json.loads(bank.lgd("explain", exposure_id, "--as-of", day, "--json", *options).out)


def steps(found):
    return {step["step"]: step["value"] for step in found["steps"]}


def test_the_workings_of_every_exposure_lead_to_its_right_answer(published):
    for exposure_id, right in expected().iterrows():
        found = explain(published, exposure_id)
        assert found["reproduced"]
        assert sum(item["net_value"] for item in found["collateral"]) == pytest.approx(right.net_collateral)
        average = sum(part["share"] * part["lgd"] for part in found["portions"])
        if right.method == "foundation":
            assert (found["steps"], found["path"], average) == ([], [], pytest.approx(right.lgd_final))
            continue
        assert average == pytest.approx(right.lgd_floor)
        assert found["steps"][-1]["lgd"] == pytest.approx(right.lgd_final)
        at_best = [step["step"] for step in found["steps"]].index("best_estimate")
        assert found["steps"][at_best - 1]["lgd"] == pytest.approx(right.lgd_best_estimate)
        assert steps(found).get("elbe") == (None if pd.isna(right.elbe) else pytest.approx(right.elbe))


def test_the_text_has_the_share_the_path_the_add_ons_and_the_approver(any_bank):
    any_bank.run()
    said = " ".join(any_bank.lgd("explain", "0004", "--as-of", DAY).out.split())
    for part in (
        "K03 machinery IT EUR 1,200,000 39.0% 0 25.00% 117,000",
        "coverage_ratio > 0.3 (it is 0.585)",
        "Legal-risk add-on +5.00 pp 20.00% legal_risk_score is 2",
        "Floor 16.00% 30.00% does not bind",
        "approved by approver",
    ):
        assert part in said


def test_overrides_fallbacks_and_what_was_not_recognised(published):
    published.append(
        "overrides", "0002,0.1,Sale agreed,ann,2027-01-01", "0012,0.1,No,ann,2027-01-01", day=NEXT
    )
    published.replace("exposures", "0010,C09,retail_qrre", " 0010 ,C09,cards", NEXT)
    published.replace("exposures", "0001,C01,corporate,corporate", "0001,C01,corporate,", NEXT)
    published.replace("collateral", "K03,0004,machinery,1200000", "K03,0004,machinery,much", NEXT)
    published.append("collateral", ",0015,gold,5,,EUR,NL", day=NEXT)
    published.replace("guarantees", "sovereign,200000", "sovereign,-1", NEXT)
    published.replace("fx_rates", "USD,0.9", "USD,0", NEXT)
    published.run(day=NEXT)

    def of(exposure_id):
        return explain(published, exposure_id, day=NEXT)

    overridden = of("0002")
    assert (overridden["override"]["approved_by"], overridden["override"]["reason"]) == ("ann", "Sale agreed")
    assert (steps(overridden)["override"], overridden["steps"][-1]["lgd"]) == pytest.approx((0.1, 0.135))
    assert of("0012")["override"] is None
    assert [finding["consequence"] for finding in of("0012")["findings"]] == ["ignored"]

    for exposure_id, cause in (("0010", '"cards"'), ("0001", "needs counterparty_type"), ("0005", '"USD"')):
        said = published.lgd("explain", exposure_id, "--as-of", NEXT).out
        assert "105.00%" in said
        assert cause in said.partition("because:")[2].partition("\nCollateral")[0]
    assert "fx_rates" in {finding["feed"] for finding in of("0008")["findings"]}

    [item] = of("0003")["not_recognised"]
    assert (of("0003")["collateral"], item["key"], item["amount"]) == ([], "K03", "1200000")
    assert 'row 4, column market_value: "much" is not a number' in item["why"][-1]
    assert [(each["key"], each["kind"]) for each in of("0015")["not_recognised"]] == [(None, "gold")]
    assert [each["key"] for each in of("0011")["not_recognised"]] == ["G01"]
    assert (of("0006")["not_recognised"], of("0006")["findings"]) == ([], [])


@pytest.mark.parametrize(
    ("estimator", "said"), [("ols", "coverage_ratio: 0.585 *"), ("knn", "training row 31")]
)
def test_a_trained_model_shows_its_coefficients_or_its_neighbours(published, estimator, said):
    cases = [f"{n / 50},{n % 7 + 1},{0.6 - n / 200 + n % 7 / 50}" for n in range(100)]
    (published.folder / "cases.csv").write_text("\n".join(["coverage_ratio,rating,lgd", *cases]))
    options = f"--estimator {estimator} --name main --features coverage_ratio,rating --by author"
    published.lgd(
        "model",
        "train",
        *options.split(),
        "--data",
        "cases.csv",
        "--target",
        "lgd",
        "--policy",
        "policy.toml",
    )
    published.lgd("model", "approve", "main@2", "--by", "approver", "--from", NEXT)
    published.run(day=NEXT)
    found = explain(published, "0004", day=NEXT)
    assert found["reproduced"]
    assert said in "\n".join(found["path"])


def test_a_model_that_no_longer_loads_costs_only_the_path(published):
    damage(published, "models/main/1/model.json")
    found = json.loads(published.lgd("explain", "0004", "--as-of", DAY, "--json", expect=4).out)
    assert (found["path"], found["reproduced"], found["collateral"][0]["share"]) == ([], None, 0.25)
    assert found["steps"][-1]["lgd"] == pytest.approx(0.3)


def test_an_exposure_that_no_version_covers(published):
    published.approve(start=NEXT, scope={"exposure_class": ["corporate"]})
    published.run(day=NEXT)
    said = published.lgd("explain", "0006", "--as-of", NEXT).out
    assert "the highest of the versions in force" in said
    assert "scope of no model version" in said


def test_years_later_the_answer_and_the_replay_are_the_same(published):
    then = explain(published, "0008")
    published.lgd("model", "approve", "main@1", "--by", "latecomer", "--from", "2021-01-01")
    published.lgd("model", "retire", "main@1", "--by", "chief")
    published.approve(moc={"default": 0.3})
    shutil.rmtree(published.folder / "feeds")
    shutil.rmtree(published.folder / "reports")
    (published.folder / "lgd.toml").write_text('reporting_currency = "USD"\n')
    now = explain(published, "0008")
    assert (now["model"]["approved_by"], now["model"]["status"]) == ("approver", "retired")
    assert now | {"model": None} == then | {"model": None}
    assert "Identical" in published.lgd("replay", "--as-of", DAY).out


def test_a_restated_run_is_reached_by_its_id(published):
    published.replace("exposures", "oil_gas", "travel")
    published.run("--restate", "Wrong industry")
    assert explain(published, "0007")["lgd_final"] == pytest.approx(0.30)
    assert explain(published, "0007", "--run", 1)["lgd_final"] == 1.05
    assert "not the current ones. Run 2" in published.lgd("explain", "0007", "--run", 1).out
    assert "run 1 published" in published.lgd("replay", "--run", 1).out


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["1", "--as-of", DAY], "leading zeros count"),
        (["001", "--as-of", DAY], "These begin with it: 0010, 0011"),
        (["' OR 1=1 --", "--as-of", DAY], "There is no exposure"),
        (["0001", "--as-of", NEXT], "is not published"),
        (["0001", "--as-of", NEXT, "--run", 1], f"Run 1 is of {DAY}"),
        (["0001", "--run", 9], "There is no run 9"),
        (["0001"], "--as-of"),
    ],
)
def test_what_is_not_there_is_wrong_usage(published, arguments, said):
    assert said in published.lgd("explain", *arguments, expect=2).err


def test_explain_reads_only_its_own_shard_and_refuses_that_one_damaged(published):
    damage(published, "archive/*/*/book/exposures-0.parquet")
    assert explain(published, "0015")["reproduced"]
    assert "is damaged" in published.lgd("explain", "0001", "--as-of", DAY, expect=4).err


def test_rows_of_different_days_with_one_number_keep_their_own_findings(published):
    published.configure(feeds={"exposures": {"mode": "delta"}})
    header, *rows = published.file("exposures").read_text().splitlines()
    published.write("exposures", f"{header}\n{rows[9].replace('retail_qrre', 'cards')}", NEXT)
    published.run(day=NEXT)
    assert explain(published, "0001", day=NEXT)["findings"] == []
    assert [finding["value"] for finding in explain(published, "0010", day=NEXT)["findings"]] == ["cards"]
