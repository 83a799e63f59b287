"""Each figure against SciPy, scikit-learn, the regulatory vectors or a sum done by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn import metrics as sk

from benchmarks.backtest import workouts
from lgd_models.backtest.battery import backtest_predictions
from lgd_models.backtest.calibration import t_test
from lgd_models.backtest.deterioration import Outcomes, deterioration_tests
from lgd_models.backtest.grades import Grades, clar, generalised_auc
from lgd_models.backtest.metrics import measure
from lgd_models.backtest.resampling import EXACT_SIZE, Pool
from lgd_models.backtest.stability import driver_bins, psi, psi_test, tally
from lgd_models.config.backtest import BacktestSettings

SETTINGS = BacktestSettings()


@pytest.fixture(scope="module")
def vectors(real_data):
    return json.loads((real_data / "regulatory-vectors.json").read_text())


def by_libraries(predicted, realised, mean):
    return {
        "rmse": sk.root_mean_squared_error(realised, predicted),
        "mae": sk.mean_absolute_error(realised, predicted),
        "auc": sk.roc_auc_score(realised > mean, predicted),
        "aoc": sk.mean_squared_error(realised, predicted),
        "r2": sk.r2_score(realised, predicted),
        "pearson": stats.pearsonr(predicted, realised).statistic,
        "spearman": stats.spearmanr(predicted, realised).statistic,
        "kendall": stats.kendalltau(predicted, realised).statistic,
    }


def table(estimated, realised):
    counts = np.zeros((13, 13))
    np.add.at(counts, (estimated, realised), 1)
    return counts


@pytest.mark.parametrize("decimals", [1, 12])
def test_metrics_and_statistics_equal_those_of_the_libraries(decimals):
    generator = np.random.default_rng(3)
    now, then = (workouts(generator, size)[["predicted", "realised", "ead"]] for size in (200, 300))
    now, then = now.round(decimals), then.round(decimals)
    outcome = backtest_predictions(now, then, SETTINGS)
    x, y, ead, mean = now.predicted, now.realised, now.ead, then.realised.mean()
    expected = by_libraries(x, y, mean) | {
        "wmae": sk.mean_absolute_error(y, x, sample_weight=ead),
        "wrmse": sk.root_mean_squared_error(y, x, sample_weight=ead),
        "rae": sk.mean_absolute_error(y, x) / sk.mean_absolute_error(y, [mean] * 200),
        "rrse": sk.root_mean_squared_error(y, x) / sk.root_mean_squared_error(y, [mean] * 200),
    }
    assert {name: outcome.metrics["all"][name] for name in expected} == pytest.approx(expected)

    results = {result.name: result for result in outcome.results if result.segment == "all"}
    errors, old = y - x, then.realised - then.predicted
    for name, (statistic, p_value) in {
        "t": stats.ttest_rel(y, x, alternative="greater"),
        "wilcoxon": stats.wilcoxon(y, x, alternative="greater"),
        "ansari_bradley": stats.ansari(errors - errors.median(), old - old.median(), alternative="greater"),
        "f": (errors.var() / old.var(), stats.f.sf(errors.var() / old.var(), 199, 299)),
    }.items():
        assert (results[name].statistic, results[name].p_value) == pytest.approx((statistic, p_value)), name


def test_t_test_vector(vectors):
    case = vectors["t_test"]
    estimated, realised = np.array(case["estimated"]), np.array(case["realised"])
    one, two = (t_test(estimated, realised, SETTINGS, two_sided=sides) for sides in (False, True))
    assert (one.statistic, one.p_value) == pytest.approx((case["T"], case["p_one_sided"]))
    assert two.p_value == pytest.approx(case["p_two_sided"])


@pytest.mark.parametrize("name", ["gauc", "gauc_asymmetric"])
def test_generalised_auc_vectors(vectors, name):
    case = vectors[name]
    found = generalised_auc(table(case["estimated_segment"], case["realised_segment"]))
    assert found == pytest.approx((case["gauc"], case["s"]))


def test_generalised_auc_test_from_the_lgds_of_the_vector(vectors):
    lgds, case = vectors["t_test"], vectors["gauc"]
    now = Outcomes(np.array(lgds["estimated"]), np.array(lgds["realised"]))
    # Of these ten pairs eight agree, one disagrees and one is tied: (7 / 10 + 1) / 2 is the initial 0.85.
    then = Outcomes(np.array([0.1, 0.2, 0.3, 0.4, 0.5]), np.array([0.2, 0.1, 0.3, 0.5, 0.5]))
    result = deterioration_tests(now, then, Grades.of(now.predicted, then.predicted), SETTINGS)[-1]
    assert (result.value, result.expected) == pytest.approx((case["gauc"], case["gauc_initial"]))
    assert (result.statistic, result.p_value) == pytest.approx((case["S"], case["p"]))


def test_clar_and_psi_vectors(vectors):
    for case in vectors["clar"]["cases"]:
        assert clar(table(case["predicted"], case["realised"])) == pytest.approx(case["clar"])
    case = vectors["psi"]
    assert psi(np.array(case["counts_end"]), np.array(case["counts_start"])) == pytest.approx(case["psi"])


def test_own_grades_include_their_upper_edge_and_segments_their_lower():
    own = Grades.of([0.1, 0.3] * 11)
    assert own.classes([0.0, 0.1, 0.11, 0.1 + 0.2, 0.31]).tolist() == [0, 0, 1, 1, 2]
    segments = Grades.of(np.linspace(0, 1, 21))
    assert segments.classes([-0.1, 0.05, 0.3 - 1e-13, 0.99, 1.0, 1.4]).tolist() == [0, 1, 4, 10, 11, 11]


def test_loss_capture_by_hand():
    # Losses of 1, 0, 0.5, 0 in the model's order: its area is 17/24, and the ideal one 19/24.
    assert measure([0.9, 0.6, 0.3, 0.1], [1, 0, 0.5, 0])["loss_capture"] == pytest.approx(5 / 7)
    assert measure([0.4] * 4, [1, 0, 0.5, 0])["loss_capture"] == pytest.approx(0)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 5)), max_size=40))
def test_a_small_draw_is_exact_and_a_large_draw_of_the_pool_itself(pairs):
    pairs = np.array([(0, 0), (9, 5), *pairs]) / 10
    expected = by_libraries(*pairs.T, 0.25)
    pool = Pool(*pairs.T, pairs[:, 1] > 0.25)
    once = np.arange(len(pairs))[None]
    assert {name: value[0] for name, value in pool.measure(once).items()} == pytest.approx(expected)
    large = pool.measure(np.tile(once, EXACT_SIZE))
    assert {name: value[0] for name, value in large.items()} == pytest.approx(expected)


@pytest.mark.parametrize("decimals", [1, 12])
def test_large_draws_follow_the_full_computation(decimals):
    generator = np.random.default_rng(5)
    cases = workouts(generator, 700).round(decimals)
    x, y = cases.predicted.to_numpy(), cases.realised.to_numpy()
    rows = generator.integers(700, size=(60, EXACT_SIZE + 1))
    ours = pd.DataFrame(Pool(x, y, y > 0.4).measure(rows))
    full = pd.DataFrame([by_libraries(x[drawn], y[drawn], 0.4) for drawn in rows])[ours.columns]
    # Even at the smallest size that is approximated, an error of this size widens the spread by 3% at most.
    assert ((ours - full).std() < 0.25 * full.std()).all()
    assert (ours.std() / full.std()).between(0.95, 1.05).all()


def test_an_empty_bin_counts_half_a_case_unless_none_was_to_be_expected():
    assert psi(np.array([100, 0]), np.array([50, 50])) == pytest.approx(0.5 * np.log(2) + 0.495 * np.log(100))
    assert psi(np.array([20, 0]), np.array([99_999, 1])) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("now", "then", "light"),
    [
        ([510_000, 490_000], [500_000, 500_000], "green"),
        ([14, 6], [10, 10], "green"),
        ([700, 300], [500, 500], "amber"),
        ([900, 100], [500, 500], "red"),
        ([900, 0], [500, 0], "grey"),
    ],
)
def test_a_shift_needs_size_and_significance(now, then, light):
    assert psi_test("psi", np.array(now), np.array(then), SETTINGS).light == light


@pytest.mark.parametrize(
    ("now", "then", "light"),
    [
        ([0.0, 0.5], [0.0], "red"),
        ([0.0, 1.0], [1.0], "red"),
        ([1.0, np.nan], [1.0, 2.0], "red"),
        (["a", "new"], ["a", "b"], "red"),
        (["Real Estate", "cash"], ["real_estate", "CASH"], "green"),
        ([True, False], [False, True], "green"),
        (["6", "7"], [6.0, 7.0], "green"),
    ],
)
def test_shifts_of_a_driver(now, then, light):
    bins = driver_bins(pd.Series(now * 200), pd.Series(then * 200))
    assert psi_test("psi:driver", *tally(*bins), SETTINGS).light == light


@pytest.mark.parametrize("cases", [10, 100])
def test_a_constant_prediction_has_no_clar(cases):
    assert np.isnan(measure(np.full(cases, 0.4), np.linspace(0, 1, cases))["clar"])
