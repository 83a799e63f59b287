"""Lights, power and the verdict."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.power import TTestPower

from benchmarks.backtest import error_rates, workouts
from lgd_models.backtest.battery import backtest, backtest_predictions, no_cases
from lgd_models.backtest.calibration import t_test, wilcoxon_test
from lgd_models.backtest.deterioration import BOOTSTRAPPED, TESTS
from lgd_models.backtest.grades import Grades
from lgd_models.backtest.quarters import Quarter, closed_quarters, dates_to_keep
from lgd_models.backtest.results import Result, light_for
from lgd_models.backtest.segments import like_for_like
from lgd_models.backtest.verdict import adjusted, judge
from lgd_models.config.backtest import BacktestSettings
from lgd_models.config.documents import checked
from lgd_models.errors import UsageError

pytestmark = pytest.mark.slow

SETTINGS = BacktestSettings()
PAIR = ["predicted", "realised"]


def sample(size, seed=0, shape="two peaks", **fault):
    return workouts(np.random.default_rng(seed), size, shape, **fault)


def whole(cases, reference):
    outcome = backtest(cases[PAIR], reference, SETTINGS)
    return {result.name: result for result in outcome.results}, outcome.verdict


def test_lights_change_under_their_thresholds():
    assert [light_for(p, SETTINGS) for p in (0.0099, 0.01, 0.0499, 0.05)] == [
        "red",
        "amber",
        "amber",
        "green",
    ]


def test_a_sound_model_raises_about_one_false_alarm_in_twenty():
    rates = error_rates("two peaks", "sound", 100, size=200, segments=False)
    assert rates[["t", *BOOTSTRAPPED]].mean() == pytest.approx(0.05, abs=0.025)
    assert rates["verdict"] <= 0.08


def test_an_underestimate_is_red_and_an_overestimate_is_no_fault_of_calibration():
    tests, verdict = whole(sample(500, bias=0.1), sample(1000, 1))
    assert (tests["t"].light, verdict.light) == ("red", "red")
    assert verdict.reasons[0].startswith("Whole sample: realised LGD averages")
    assert whole(sample(500, bias=-0.1), sample(1000, 1))[0]["t"].light == "green"


def test_doubled_noise_is_red_and_halved_noise_green():
    tests, verdict = whole(sample(500, noise=2), sample(1000, 1))
    assert {tests[name].light for name in TESTS} == {verdict.light} == {"red"}
    tests, _ = whole(sample(500, noise=0.5), sample(1000, 1))
    assert {tests[name].light for name in TESTS} == {"green"}


def test_a_fault_in_one_segment_is_found_and_named():
    cases = sample(900)
    cases.loc[cases.collateral_type == "cash", "realised"] += 0.15
    cases.loc[cases.collateral_type != "cash", "realised"] -= 0.05
    columns = [*PAIR, "collateral_type"]
    verdict = backtest(cases[columns], sample(1500, 1)[columns], SETTINGS).verdict
    assert verdict.light == "red"
    assert verdict.reasons[0].startswith("collateral_type=cash: realised LGD")


@pytest.mark.parametrize("size", [0, 1, 2, 5, 19])
def test_too_few_cases_are_grey(size):
    outcome = backtest_predictions(sample(size), sample(200, 1), SETTINGS)
    assert {result.light for result in outcome.results} == {outcome.verdict.light} == {"grey"}
    assert all(result.reason for result in outcome.results)


def test_no_reference_leaves_calibration_alone():
    tests, verdict = whole(sample(300), no_cases())
    assert {tests[name].reason for name in TESTS} == {"no development sample to compare with"}
    assert (tests["t"].light, verdict.light) == ("green", "green")
    assert any(note.startswith("Not tested (no development sample") for note in verdict.notes)


def test_no_variation_is_grey():
    flat = pd.DataFrame({"predicted": [0.1 + 0.2] * 30 + [0.3] * 30, "realised": 0.3})
    tests, verdict = whole(flat, flat)
    assert {(result.light, result.reason) for result in tests.values()} == {
        ("grey", "no variation in the cases")
    }
    assert verdict.light == "grey"


def test_one_estimate_for_all_has_errors_but_no_ranking():
    tests, _ = whole(sample(100).assign(predicted=0.4), sample(200, 1))
    grey = {name for name, result in tests.items() if result.light == "grey"}
    assert grey == {"auc", "pearson", "spearman", "kendall", "gauc"}


def test_a_pass_with_low_power_says_so():
    few, verdict = whole(sample(30, 2), sample(500, 1))
    assert few["t"].light == "green"
    assert few["t"].reason.startswith("low power")
    assert verdict.notes[0].startswith("Passed with power under 85%")
    many, _ = whole(sample(3000, 2), sample(3000, 1))
    assert all(many[name].power > 0.85 for name in ("t", *TESTS))


def test_power_is_the_chance_of_finding_a_material_fault():
    cases = sample(60, shape="normal")
    x, y = cases.predicted.to_numpy(), cases.realised.to_numpy()
    expected = TTestPower().power(0.05 / (y - x).std(ddof=1), 60, 0.05, alternative="larger")
    assert t_test(x, y, SETTINGS).power == pytest.approx(expected)

    biased = [sample(40, seed, "normal", bias=0.05)[PAIR].to_numpy().T for seed in range(150)]
    results = [wilcoxon_test(*pair, SETTINGS) for pair in biased]
    caught = np.mean([result.light != "green" for result in results])
    assert np.mean([result.power for result in results]) == pytest.approx(caught, abs=0.1)

    noisy = [
        whole(sample(40, seed, "normal", noise=1.25), sample(160, 99 + seed, "normal"))[0]
        for seed in range(60)
    ]
    for name in ("f", "ansari_bradley", "rmse", "mae"):
        caught = np.mean([tests[name].light != "green" for tests in noisy])
        assert np.mean([tests[name].power for tests in noisy]) == pytest.approx(caught, abs=0.15), name


def test_a_model_with_buckets_is_graded_by_them():
    cases = pd.DataFrame({"predicted": [0.11, 0.12, 0.31, 0.32], "realised": [0.0, 0.2, 0.1, 0.9]})
    cases["bucketed"] = [0.15, 0.15, 0.35, 0.35]
    # Classes 0 and 1 were realised in the low bucket, 0 and 2 in the high: two pairs agree, and one does not.
    outcome = backtest(cases, no_cases(), SETTINGS, grades=Grades.given([0.15, 0.35]))
    assert outcome.metrics["all"]["gauc"] == pytest.approx((1 / 4 + 1) / 2)


def test_the_order_of_rows_changes_nothing():
    cases, reference = sample(60)[PAIR], sample(100, 1)[PAIR]
    first, second = whole(cases, reference)[0], whole(cases.iloc[::-1], reference.iloc[::-1])[0]
    assert [r.p_value for r in first.values()] == pytest.approx([r.p_value for r in second.values()])


def test_one_amber_among_many_tests_is_chance_but_a_tiny_p_value_is_not():
    def verdict(p_value):
        shared = {"n": 50, "light": "green", "value": 0.5, "expected": 0.4}
        results = [Result(name="t", verdict_p=0.5, **shared)]
        for index, p in enumerate([p_value, *np.linspace(0.1, 1, 99)]):
            results.append(Result(name="t", segment=f"bucket={index}", verdict_p=p, **shared))
        return judge(adjusted(results), SETTINGS).light

    assert [verdict(p) for p in (0.02, 0.0001, 0.00001)] == ["green", "amber", "red"]


def test_development_cases_take_the_samples_mix_of_versions():
    now = pd.DataFrame({"model_version": ["a@1"] * 30 + ["b@1"] * 10 + ["by_hand@1"] * 5})
    then = pd.DataFrame({"model_version": ["a@1"] * 300 + ["b@1"] * 900})
    comparable, development = like_for_like(now, then, 0)
    assert len(comparable) == 40
    assert development.model_version.value_counts().to_dict() == {"a@1": 300, "b@1": 100}


@pytest.mark.parametrize("wrong", [{"red": 0.1}, {"psi_amber": 0.3}, {"draws": 100, "red": 0.001}])
def test_thresholds_that_cannot_work_are_refused(wrong):
    with pytest.raises(UsageError):
        checked(BacktestSettings, wrong, "lgd.toml")


def test_quarters_and_their_windows():
    quarter = Quarter.parse("2024q1")
    assert (str(quarter), quarter.last_day) == ("2024Q1", date(2024, 3, 31))
    assert (quarter.window_start(12), str(quarter.plus(-1))) == (date(2023, 4, 1), "2023Q4")
    with pytest.raises(UsageError, match="2026Q3"):
        Quarter.parse("2026Q5")


def test_a_gap_in_publications_skips_no_quarter():
    days = [date(2026, 3, 29), date(2026, 3, 30), date(2026, 7, 2), date(2026, 7, 3), date(2026, 9, 30)]
    closed = {str(quarter): day for quarter, day in closed_quarters(days).items()}
    assert closed == {"2026Q1": days[2], "2026Q2": days[2], "2026Q3": days[4]}
    assert closed_quarters(days[:2]) == closed_quarters([]) == {}
    assert dates_to_keep(days) == {days[0], days[2], days[4]}


def test_a_sample_that_happens_to_hold_no_cure_is_judged_by_the_spread_of_development():
    # One default in ten cures, so 90% is right. 25 write-offs in a row happen one time in fourteen.
    reference = pd.DataFrame({"predicted": 0.9, "realised": np.tile([0.0] + [1.0] * 9, 100)})
    cases = pd.DataFrame({"predicted": 0.9, "realised": np.linspace(0.99, 1.0, 25)})
    tests, verdict = whole(cases, reference)
    assert tests["t"].light == "red"
    assert tests["t"].verdict_p == pytest.approx(stats.t.sf(0.095 / (0.3 / 5), 24), rel=0.01)
    assert verdict.light == "green"
