"""t_cohort, on simulated banks whose true LGDs are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import GRADES, SimulatedHome, history, realised_of
from lgd_models.backtest.cohort import cohort_test
from lgd_models.config.backtest import BacktestSettings


def projected(past):
    """The projection by grade, and the workouts with their grade's true LGD as the estimate."""
    realised = realised_of(past)
    grade = past.defaults["collateral_type"].map(GRADES.index).to_numpy()[realised.workouts["row"]]
    cases = realised.workouts.assign(estimated=past.long_run[grade])
    return realised.projected_by(cases[["estimated"]]).projection, cases


def test_with_defaults_rising_it_finds_what_the_closed_workouts_hide(tmp_path):
    home, past = SimulatedHome(tmp_path), history(seed=0, size=3_000, cycle=False, growth=0.4)
    home.deliver(past)
    home.approve_estimates(past.long_run - 0.1)
    assert home.backtest() == {"t": "green", "t_cohort": "red", "verdict": "red"}


@pytest.mark.system
def test_true_estimates_seldom_alarm_once_the_projections_error_is_allowed_for():
    statistics, naive, biases = [], [], []
    for seed in range(30):
        projection, cases = projected(history(seed, 1_500, cycle=False, growth=0.15))
        recent = cases[cases["default_date"] >= "2023-01-01"]
        statistics.append(cohort_test(recent, projection, BacktestSettings()).statistic)
        errors = pd.Series(projection.lgd[recent.index] - recent["estimated"])
        biases.append(errors.mean())
        naive.append(errors.mean() / errors.sem())
    assert np.mean(biases) == pytest.approx(0, abs=0.01)
    assert np.std(statistics) == pytest.approx(1, abs=0.3)
    assert np.mean(np.array(statistics) > 1.645) <= 0.1
    assert np.std(naive) > 1.3 * np.std(statistics)


def test_a_bank_too_young_to_have_seen_the_endings_is_not_condemned_for_them():
    past = history(seed=0, size=20_000, cycle=False)
    young = past.defaults[past.defaults["default_date"] >= "2022-01-01"].reset_index(drop=True)
    projection, cases = projected(replace(past, defaults=young))
    assert projection.unseen(cases.index.to_numpy()) > 0.3
    secured = cases[cases["estimated"] == past.long_run[0]]
    found = cohort_test(secured, projection, BacktestSettings())
    assert (found.light, found.value > 0.5, found.power < 0.2) == ("green", True, True)


def test_a_bank_that_keeps_only_losses_projects_its_open_workouts_from_them():
    past = history(seed=0, size=4_000, cycle=False)
    closed = past.defaults["resolution_date"].notna()
    loss = (1000 * past.defaults["lgd"]).where(closed)
    workouts = realised_of(replace(past, flows=past.flows[:0]), loss=loss).workouts
    assert workouts["projected_lgd"].mean() == pytest.approx(past.defaults["lgd"][~closed].mean(), abs=0.04)
