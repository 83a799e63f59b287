"""Folds, comparisons and lgd model compare."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import cross_val_predict

from lgd_models.development.comparison import ComparedCases, predict_folds, scores
from lgd_models.development.folds import grouped_folds, time_folds
from tests.bank import Bank

pytestmark = pytest.mark.slow


def defaults(size=300, seed=0):
    generator = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": generator.random(size), "other": generator.random(size)})
    return frame.assign(
        lgd=0.2 + 0.5 * frame.x + generator.normal(0, 0.1, size),
        obligor_id=[f"C{n // 3}" for n in range(size)],
        default_date=[f"{2015 + n * 5 // size}-06-30" for n in range(size)],
    )


@settings(max_examples=40)
@given(st.lists(st.sampled_from([*"abcdefgh", None]), max_size=40), st.integers(2, 10))
def test_each_case_is_tested_once_a_repeat_and_no_obligor_is_split(obligors, folds):
    obligors = np.array(["y", "z", *obligors], dtype=object)
    splits = grouped_folds(len(obligors), obligors, folds=folds, repeats=2)
    assert np.bincount(np.concatenate([fold.test for fold in splits])).tolist() == [2] * len(obligors)
    for fold in splits:
        assert len(fold.test) and len(fold.test) + len(fold.train) == len(obligors)
        assert set(obligors[fold.test]) & set(obligors[fold.train]) <= {None}


def test_out_of_time_a_workout_teaches_only_once_it_is_closed():
    dates = ["2018-06-01"] * 60 + ["2019-06-01"] * 20 + ["2020-06-01"] * 20
    closed = ["2018-12-31"] * 40 + ["2019-01-01"] * 20 + ["2021-01-01"] * 40
    folds = time_folds(pd.to_datetime(dates), pd.to_datetime(closed))
    assert [(fold.label, len(fold.train), len(fold.test)) for fold in folds] == [
        ("2019", 40, 20),
        ("2020", 60, 20),
    ]


def test_scores_equal_scikit_learns_and_one_failure_ends_nothing():
    data, folds = defaults(), grouped_folds(300, folds=5)
    cases = ComparedCases(data[["x"]], data.lgd.to_numpy())
    estimators = {
        "mean": DummyRegressor(),
        "broken": DummyRegressor(strategy="constant"),
        "ols": LinearRegression(),
    }
    predictions, errors = predict_folds(estimators, cases, folds)
    predictions["in_force"] = [
        np.where(fold.test < 100, found, np.nan)
        for fold, found in zip(folds, predictions["ols"], strict=True)
    ]
    table = {score.estimator: score for score in scores(predictions, errors, cases, folds)}
    expected = cross_val_predict(
        LinearRegression(), cases.drivers, data.lgd, cv=[(f.train, f.test) for f in folds]
    )
    assert table["ols"].metrics["rmse"] == pytest.approx(root_mean_squared_error(data.lgd, expected))
    assert table["mean"].metrics["rrse"] == pytest.approx(1)
    assert np.isnan(table["mean"].metrics["pearson"])
    pairs = {pair.against: pair for pair in table["ols"].pairs}
    assert pairs["mean"].difference < 0 < pairs["mean"].t_p_value < 0.01
    # The same predictions on the cases that both scored, whatever the others were like.
    assert (table["in_force"].n, pairs["in_force"].difference) == (100, 0)
    assert table["broken"].error.startswith("fold 1.1: ")


def test_auto_says_when_nothing_beats_the_mean(tmp_path):
    home = Bank(tmp_path / "home")
    defaults(120).to_csv(home.folder / "past.csv", index=False)
    options = "--estimator auto --name m --features other --by me --data past.csv --target lgd"
    result = home.lgd("model", "train", *options.split())
    assert "Nothing beats the mean" in result.err
    assert "Trained m@1 (mean)" in result.out


def compare(bank, *options, estimators="ols", expect=0):
    fixed = ["--estimators", estimators, "--features", "x,other", "--target", "lgd", "--folds", "4"]
    return bank.lgd("model", "compare", *fixed, *options, expect=expect)


def test_compare_in_and_out_of_time_against_the_model_in_force_and_across_sets(tmp_path):
    bank = Bank(tmp_path / "home")
    tree = {"format": "lgd-model/1", "kind": "tree", "root": {"value": 0.2, "coefficients": {"x": 0.5}}}
    (bank.folder / "true.json").write_text(json.dumps(tree))
    bank.approve(model="true.json")
    for seed in (0, 1):
        defaults(seed=seed).to_csv(bank.folder / f"{seed}.csv", index=False)
    files = ["--data", "0.csv", "--data", "1.csv"]
    result = compare(bank, *files, "--repeats", "2", "--jobs", "1", "--json")
    document, data = json.loads(result.out), defaults()
    first = document["data_sets"][0]
    in_time, out_of_time = (
        {row["estimator"]: row for row in first[key]} for key in ("cross_validation", "out_of_time")
    )
    assert first["in_force"] == ["main@1"]
    assert in_time["in_force"]["metrics"]["rmse"] == pytest.approx(
        root_mean_squared_error(data.lgd, 0.2 + 0.5 * data.x)
    )
    assert len(in_time["ols"]["by_fold"]) == 8
    assert list(out_of_time["ols"]["by_fold"]) == ["2016", "2017", "2018", "2019"]
    assert document["friedman"]["mean_ranks"] == {"ols": 1, "mean": 2}
    assert "Fitted 48 of 48" in result.err
    table = compare(bank, *files, "--jobs", "1").out
    assert all(words in table for words in ("Cross-validated", "Out of time", "p vs in_force", "Friedman"))


def test_compare_on_workouts_reads_the_drivers_of_the_model_in_force(bank):
    data = defaults(90)
    feed = data.assign(
        default_id=data.index,
        exposure_id=data.index,
        ead_at_default=100,
        loss=100 * data.lgd,
        coverage_ratio=0,
    ).assign(counterparty_type=["corporate"] * 80 + [None] * 10, collateral_type="none", industry="retail")
    bank.write("defaults", feed.drop(columns="lgd").to_csv(index=False))
    options = "--estimators ols --features x --folds 3 --jobs 1 --json"
    rows = json.loads(bank.lgd("model", "compare", *options.split()).out)["data_sets"][0]["cross_validation"]
    in_force = next(row for row in rows if row["estimator"] == "in_force")
    assert (in_force["n"], in_force["metrics"]["mae"]) == (
        80,
        pytest.approx((data.lgd[:80] - 0.3).abs().mean()),
    )


@pytest.mark.system
def test_processes_change_no_figure(bank):
    defaults().to_csv(bank.folder / "past.csv", index=False)
    one, two = (
        compare(bank, "--data", "past.csv", "--jobs", jobs, estimators="cart,boosting") for jobs in (1, 2)
    )
    assert one.out == two.out
    assert "main@1 is in force, but cannot score these cases" in one.err


@pytest.mark.parametrize(
    ("options", "estimators", "said"),
    [([], "olz", 'Did you mean "ols"'), ([], ",", "is empty"), (["--metric", "kendal"], "ols", '"kendall"')],
)
def test_wrong_usage_is_refused_before_any_data_is_read(bank, options, estimators, said):
    assert said in compare(bank, "--data", "none.csv", *options, estimators=estimators, expect=2).err


def test_a_tiny_sample_is_compared_with_a_warning(tmp_path):
    bank = Bank(tmp_path / "home")
    defaults(12).to_csv(bank.folder / "past.csv", index=False)
    assert "say little about ranking" in compare(bank, "--data", "past.csv", "--jobs", "1").err


@pytest.mark.parametrize("metric", ["clar", "gauc", "spearman", "auc", "loss_capture"])
def test_no_measure_of_ranking_puts_the_mean_before_a_model_that_ranks(metric):
    data, folds = defaults(), grouped_folds(300, folds=3)
    cases = ComparedCases(data[["x"]], data.lgd.to_numpy())
    found = predict_folds({"mean": DummyRegressor(), "ols": LinearRegression()}, cases, folds)
    assert [score.estimator for score in scores(*found, cases, folds, metric)] == ["ols", "mean"]


def test_a_parameter_goes_to_the_estimators_that_have_it(tmp_path):
    bank = Bank(tmp_path / "home")
    defaults(100).to_csv(bank.folder / "past.csv", index=False)
    options = ("--data", "past.csv", "--jobs", "1", "--json", "--param")
    result = compare(bank, *options, "monotonic.X=-1", estimators="ols,scorecard")
    r2 = {
        row["estimator"]: row["metrics"]["r2"]
        for row in json.loads(result.out)["data_sets"][0]["cross_validation"]
    }
    # The LGD rises with x, so a scorecard that may not follow it has nothing to go by.
    assert r2["scorecard"] < 0.05 < 0.5 < r2["ols"]
    assert "monotonic does not apply to ols" in result.err
    assert (
        'Did you mean "max_bands"'
        in compare(bank, *options, "max_band=3", estimators="scorecard", expect=2).err
    )
