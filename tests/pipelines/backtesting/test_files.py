"""lgd backtest --file --reference"""

import json

import numpy as np
import pytest

from benchmarks.backtest import workouts
from lgd_models.backtest.deterioration import TESTS
from tests.bank import Bank

COLUMNS = ["predicted", "realised", "ead"]


@pytest.fixture
def home(tmp_path):
    home = Bank(tmp_path / "home")
    workouts(np.random.default_rng(1), 120)[COLUMNS].to_csv(home.folder / "then.csv", index=False)
    return home


def cases(size=100, **fault):
    return workouts(np.random.default_rng(2), size, **fault)[COLUMNS]


def backtest(home, content, *options, expect=0):
    (home.folder / "now.csv").write_text(content if isinstance(content, str) else content.to_csv(index=False))
    return home.lgd("backtest", "--file", "now.csv", "--reference", "then.csv", *options, expect=expect)


def test_the_json_has_every_metric_and_test_and_needs_no_home(home):
    (home.folder / "lgd.toml").unlink()
    sample = cases(bias=0.2)
    document = json.loads(backtest(home, sample, "--json").out)
    assert " ".join(document["metrics"]) == (
        "rmse mae rae rrse wmae wrmse auc aoc r2 pearson spearman kendall gauc clar loss_capture"
    )
    assert document["metrics"]["mae"] == pytest.approx((sample.realised - sample.predicted).abs().mean())
    whole = {test["name"]: test for test in document["tests"] if test["segment"] == "all"}
    assert set(whole) == {"t", "wilcoxon", "psi", *TESTS}
    for test in whole.values():
        assert test["n"] == 100
        assert 0 <= test["p_value"] <= 1
        assert 0 <= test["power"] <= 1
    assert whole["t"]["light"] == document["verdict"] == "red"


def test_the_homes_thresholds_apply(home):
    home.configure(backtest={"min_cases": 101})
    assert backtest(home, cases(bias=0.2)).out.startswith("Verdict: grey")


def test_another_spelling_of_a_file_gives_the_same_figures(home):
    sample = cases(30).round(4)
    european = sample.rename(columns=str.upper).to_csv(index=False, sep=";", decimal=",")
    assert backtest(home, european, "--json").out == backtest(home, sample, "--json").out


def test_the_report_stands_alone_starts_with_the_verdict_and_escapes_text(home):
    backtest(home, cases().assign(collateral_type="<script>$x$"), "--output", "report.html")
    page = (home.folder / "report.html").read_text()
    assert page.index("Verdict: ") < page.index("<img")
    assert page.count('src="data:image/svg+xml') == page.count("src=") == 5
    assert "<script>" not in page
    assert "collateral_type=&lt;script&gt;" in page


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("predicted,realised\n", "no rows"),
        ("predicted,realized\n0.1,0.2\n", "realised"),
        ("predicted,realised\n45,0.3\n12,0.5\n", "percentages"),
        ("predicted,realised\n0.4,0\n0.1,0\n0.3,0\n0.2,85\n", "percentages"),
        ("predicted,realised\n" + "0.4,0.3\n" * 50 + "45,0.3\n", 'row 51, column predicted: "45"'),
        ("predicted,realised\n0.4,0.3\n0.1,oops\n", 'row 2, column realised: "oops"'),
        ("predicted,realised,ead\n0.4,0.3,-5\n", "is negative"),
    ],
)
def test_a_bad_file_names_its_cause(home, content, cause):
    said = backtest(home, content, expect=3).err
    assert "now.csv" in said
    assert cause in said


def test_a_few_unusable_rows_are_named_and_an_extreme_loss_is_kept(home):
    sample = cases()
    sample.loc[4, "realised"], sample.loc[9, "realised"] = np.nan, 3.5
    result = backtest(home, sample, "--json")
    assert "now.csv, row 5, column realised: the value is missing" in result.err
    assert json.loads(result.out)["tests"][0]["n"] == 99


@pytest.mark.parametrize(
    "options", [[], ["--quarter", "2026Q3", "--file", "then.csv"], ["--file", "none.csv"]]
)
def test_wrong_usage(home, options):
    assert home.lgd("backtest", *options, expect=2).out == ""


def test_a_row_with_no_ead_is_tested_and_weighs_nothing(home):
    sample = cases()
    sample.loc[:19, "ead"] = np.nan
    document = json.loads(backtest(home, sample, "--json").out)
    errors = (sample.realised - sample.predicted).abs()
    assert document["metrics"]["mae"] == pytest.approx(errors.mean())
    assert document["metrics"]["wmae"] == pytest.approx(np.average(errors[20:], weights=sample.ead[20:]))
    assert document["sample"]["Cases with no EAD, which weigh nothing in the weighted metrics"] == 20
