"""auto, and the blend that it falls back on."""

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from lgd_models.errors import UsageError
from lgd_models.estimators import blend
from lgd_models.estimators.auto import select
from lgd_models.estimators.lookup import Mean
from tests.estimators.books import defaults, fit, reloaded, rmse

pytestmark = pytest.mark.slow


def uniform(rows, seed=0):
    random = np.random.default_rng(seed)
    return pd.DataFrame({"x": random.random(rows), "other": random.random(rows)}), random.normal(0, 0.1, rows)


@pytest.mark.system
def test_auto_takes_the_simplest_that_is_no_worse():
    frame, noise = uniform(1_000)
    auto = fit("auto", frame[["x"]], 0.2 + 0.5 * frame["x"] + noise, np.arange(1_000) // 3)
    assert auto.selection_.name == "ols"
    assert auto.predict(pd.DataFrame({"x": [0.5]})) == pytest.approx(0.45, abs=0.01)


def test_auto_finds_an_interaction_that_regression_misses():
    frame, noise = uniform(600)
    lgd = 0.2 + 0.5 * ((frame["x"] > 0.3) & (frame["other"] > 0.6)) + noise
    assert select(frame, lgd).name in ("regression_tree", "cart", "model_tree")


@pytest.mark.parametrize("outlier_was_seen", [pytest.param(False, marks=pytest.mark.system), True])
def test_one_wild_driver_does_not_mislead_auto(outlier_was_seen):
    (past, noise), (new, new_noise) = uniform(119), uniform(30, seed=1)
    lgd, new_lgd = 0.3 + 0.25 * past["x"] + noise, 0.3 + 0.25 * new["x"] + new_noise
    new.loc[0, "x"] = 900
    if outlier_was_seen:
        past.loc[0, "x"] = 40
    by_mean = rmse(lgd.mean(), new_lgd)
    assert (
        rmse(fit("auto", past, lgd).predict(new), new_lgd)
        < by_mean
        < rmse(fit("ols", past, lgd).predict(new), new_lgd)
    )


def test_a_candidate_that_cannot_learn_is_listed_with_its_reason():
    frame, lgd = defaults(30)
    table = {row["estimator"]: row for row in select(frame, 100 * lgd).table}
    assert "needs LGDs from 0 to 1" in table["fractional_logit"]["error"]
    assert table["forest"]["rmse"] < table["mean"]["rmse"] > table["blend"]["rmse"]


@pytest.mark.system
def test_a_weak_signal_in_few_cases_is_kept(real_data):
    loans = (
        pd.read_csv(real_data / "sba-504/loans.csv")
        .query("GrossChargeOffAmount > 0")
        .sample(frac=1, random_state=2)
    )
    frame = loans[["GrossApproval", "TermInMonths", "ApprovalFiscalYear", "ProjectState", "BusinessType"]]
    lgd = (loans["GrossChargeOffAmount"] / loans["GrossApproval"]).to_numpy()
    predicted = fit("auto", frame[:150], lgd[:150]).predict(frame[150:])
    assert rmse(predicted, lgd[150:]) < 0.97 * rmse(lgd[:150].mean(), lgd[150:])


def test_equal_lgds_give_the_mean():
    auto = fit("auto", defaults(20)[0], np.full(20, 0.4))
    assert auto.selection_.name == "mean" and auto.predict(defaults(3)[0]) == pytest.approx(0.4)


def test_a_blend_is_the_even_average_of_its_members():
    (frame, lgd), new = defaults(120), defaults(50, seed=1)[0]
    each = [fit(name, frame, lgd, None, {"guarded": True}).predict(new) for name in ("ridge", "scorecard")]
    model = reloaded(fit("blend", frame, lgd, members="ridge, scorecard").model_)
    assert model.assess(new).values == pytest.approx(np.mean(each, axis=0))


@pytest.mark.system
def test_past_its_size_the_contest_uses_a_part_and_the_winner_all(monkeypatch):
    monkeypatch.setattr(blend, "CONTEST_CASES", 60)
    assert "300 cases" in fit("blend", *defaults(300), monotonic={"coverage": -1}).model_.describe()


@pytest.mark.parametrize(
    ("members", "said"), [("forrest", 'Did you mean "forest"'), ("spline", "cannot obey")]
)
def test_a_wrong_member_is_refused(members, said):
    with pytest.raises(UsageError, match=said):
        fit("blend", *defaults(30), members=members, monotonic={"coverage": -1})


def test_a_small_sample_is_learned_on_one_thread():
    class Watched(Mean):
        def _learn(self, sample):
            threads.extend(pool["num_threads"] for pool in threadpool_info())
            return super()._learn(sample)

    threads = []
    with threadpool_limits(2):
        Watched().fit(*defaults(30))
        assert 2 in [pool["num_threads"] for pool in threadpool_info()]
    assert set(threads) == {1}
