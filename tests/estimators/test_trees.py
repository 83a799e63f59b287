import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.tree import DecisionTreeRegressor

from lgd_models.estimators.catalogue import make_estimator
from lgd_models.estimators.columns import roundest
from lgd_models.estimators.growing import Grower
from lgd_models.estimators.grown import Axis
from lgd_models.values import rounded
from tests.estimators.books import defaults, fit, reloaded, rmse

TREES = ["regression_tree", "cart"]


def sdr(lgd, first):
    return lgd.std() - first.mean() * lgd[first].std() - (~first).mean() * lgd[~first].std()


@settings(max_examples=30)
@given(st.integers(0, 2**16), st.sampled_from([5, 300]))
def test_the_cut_is_the_best_of_all_by_standard_deviation_reduction(seed, width):
    random = np.random.default_rng(seed)
    codes, lgd, rows = random.integers(-1, width, 60), random.random(60) ** 3, np.arange(60)
    grown = Grower([Axis("x", codes, np.arange(float(width)))], lgd, "sdr", 4, max_depth=1).grow(rows)
    found = grown.cuts.goes_first(grown.axes, rows, np.zeros(60, dtype=int))
    cuts = [np.where(codes < 0, side, codes <= at) for at in np.unique(codes) for side in (False, True)]
    assert sdr(lgd, found) == pytest.approx(max(sdr(lgd, cut) for cut in cuts if 4 <= cut.sum() <= 56))


@pytest.mark.parametrize("name", TREES)
def test_a_planted_tree_is_found_and_no_more(name):
    frame, _ = defaults(1_500)
    truth = np.where(frame["coverage"] <= 0.6, 0.7, np.where(frame["collateral"] == "none", 0.4, 0.1))
    estimator = fit(name, frame, truth + np.random.default_rng(1).normal(0, 0.08, 1_500))
    tree = estimator.model_.formula
    assert (len(tree.leaves), tree.root.feature, tree.root.gt.values) == (3, "coverage", ["none"])
    assert tree.root.threshold == pytest.approx(0.6, abs=0.005)
    assert estimator.predict(frame) == pytest.approx(truth, abs=0.015)


@pytest.mark.parametrize("name", TREES)
def test_noise_with_many_categories_gives_next_to_no_tree(name):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"x": random.random(1_000), "town": random.integers(50, size=1_000).astype(str)})
    lgd = random.random(1_000) * (random.random(1_000) < 0.3)
    assert fit(name, frame, lgd).predict(frame).std() < 0.1 * lgd.std()


def test_smoothing_follows_the_formula_from_leaf_to_root():
    frame = pd.DataFrame({"x": [1] * 40 + [2] * 20 + [3] * 20})
    estimator = fit("regression_tree", frame, [0.0] * 40 + [0.7] * 20 + [0.9] * 20, smoothing=15)
    below_root = (20 * 0.9 + 15 * 0.8) / 35
    expected = [(40 * 0 + 15 * 0.4) / 55, (40 * below_root + 15 * 0.4) / 55]
    assert estimator.predict(pd.DataFrame({"x": [1, 3]})) == pytest.approx(expected)


@pytest.mark.parametrize("name", TREES)
@pytest.mark.parametrize("given", [[1.0, 2.0], ["a", "b"]])
def test_emptiness_itself_can_be_the_split(name, given):
    frame = pd.DataFrame({"x": [*given, None] * 30})
    model = reloaded(fit(name, frame, [0.2, 0.2, 0.8] * 30).model_)
    assert model.assess(frame[:3]).values == pytest.approx([0.2, 0.2, 0.8])
    assert "empty" in model.describe()
    if given[0] == 1:
        assert model.assess(pd.DataFrame({"x": [1e9]})).values == pytest.approx([0.2])


@pytest.mark.parametrize("name", TREES)
def test_amounts_that_float32_would_merge_are_told_apart(name):
    frame = pd.DataFrame({"ead": [100_000_000.01, 100_000_000.02] * 20})
    assert fit(name, frame, [0.1, 0.9] * 20).predict(frame[:2]) == pytest.approx([0.1, 0.9])


@given(st.floats(-1e12, 1e12), st.floats(1e-10, 1e6))
def test_a_rounded_threshold_still_parts_its_neighbours(low, gap):
    below, above = rounded([low, low + gap])
    assert below == above or below <= rounded(roundest(below, above)) < above


@pytest.mark.parametrize("name", TREES)
@pytest.mark.parametrize("leaves", [1, 2, 5])
def test_the_leaves_can_be_limited(name, leaves):
    tree = fit(name, *defaults(300), max_leaves=leaves, min_leaf=10).model_.formula
    assert leaves - 1 <= len(tree.leaves) <= leaves
    assert sum(leaf.cases for leaf in tree.leaves) == 300


def test_obligors_keep_a_tree_from_learning_them_by_heart():
    random = np.random.default_rng(0)
    obligors = np.repeat(np.arange(200), 6)
    frame, lgd = pd.DataFrame({"sales": random.random(200)[obligors]}), random.random(200)[obligors]
    blind, told = (fit("regression_tree", frame, lgd, groups).predict(frame) for groups in (None, obligors))
    assert blind.std() > 0.9 * lgd.std() and told.std() < 0.4 * lgd.std()


def test_cuts_by_variance_take_over_where_sdr_follows_the_spread():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"spread": random.random(1_000), "level": random.random(1_000)})
    lgd = 0.4 + 0.15 * (frame["level"] > 0.5) + (frame["spread"] > 0.5) * random.normal(0, 0.4, 1_000)
    assert fit("regression_tree", frame, lgd, max_depth=1).model_.formula.root.feature == "level"
    assert "level" not in fit("regression_tree", frame, lgd, max_depth=1, criterion="sdr").model_.drivers


@pytest.mark.parametrize("name", ["model_tree", "spline_tree"])
def test_each_leaf_gets_its_own_line(name):
    frame, _ = defaults(1_000)
    truth = np.where(
        frame["collateral"] == "none", 0.7 + 0.1 * frame["coverage"], 0.4 - 0.2 * frame["coverage"]
    )
    estimator = fit(name, frame, truth + np.random.default_rng(1).normal(0, 0.02, 1_000))
    assert estimator.model_.formula.root.values == ["none"]
    assert len(estimator.model_.formula.leaves) <= 4 and rmse(estimator.predict(frame), truth) < 0.01


def test_a_spline_finds_a_knot_and_a_product():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"x": random.integers(0, 11, 800), "c": random.choice(["a", "b"], 800), "z": random.random(800)}
    )
    truth = 0.1 + 0.05 * np.maximum(frame["x"] - 4, 0) * (1 + (frame["c"] == "b"))
    estimator = fit("spline", frame, truth + random.normal(0, 0.01, 800))
    assert "max(x - 4, 0)" in estimator.model_.describe() and set(estimator.model_.drivers) == {"x", "c"}
    assert rmse(estimator.predict(frame), truth) < 0.003


@pytest.mark.system
def test_on_real_charge_offs_the_tree_is_within_two_percent_of_the_best_cart(real_data):
    loans = pd.read_csv(real_data / "sba-504/loans.csv").query("GrossChargeOffAmount > 0")
    lgd = (loans["GrossChargeOffAmount"] / loans["GrossApproval"]).to_numpy()
    frame = loans[["GrossApproval", "TermInMonths", "ApprovalFiscalYear", "ProjectState", "BusinessType"]]
    folds = KFold(5, shuffle=True, random_state=0)
    carts = [
        DecisionTreeRegressor(max_depth=d, min_samples_leaf=n) for d in (3, 4, 6, 9) for n in (20, 60, 200)
    ]
    best = min(rmse(cross_val_predict(cart, pd.get_dummies(frame), lgd, cv=folds), lgd) for cart in carts)
    assert rmse(cross_val_predict(make_estimator("regression_tree"), frame, lgd, cv=folds), lgd) < 1.02 * best
