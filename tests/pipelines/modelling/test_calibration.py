import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lgd_models.development import downturn
from lgd_models.development.calibration import Choices, Predicted, calibrate
from lgd_models.development.training_set import TrainingSet, case_frame
from lgd_models.errors import Blocked
from lgd_models.scoring.policy import Policy
from lgd_models.workout.averages import yearly_averages

POLICY = "[buckets]\nbounds = [0.2, 0.4, 0.6]\nvalues = [0.1, 0.3, 0.5, 0.8]\n"


def sample(*groups, stress=None, **segments):
    """Each group is (defaults, predicted, realised, year)."""
    sizes, *columns = zip(*groups, strict=True)
    predicted, realised, years = (np.repeat(column, sizes) for column in columns)
    rows = len(predicted)
    cases = case_frame(
        rows, default_id=np.arange(rows), realised=realised, default_date=[f"{year}-06-30" for year in years]
    )
    drivers = pd.DataFrame({name: np.repeat(values, sizes) for name, values in segments.items()}, cases.index)
    data = TrainingSet(cases, cases[[]], drivers, "a test", "lgd")
    return Predicted(data, predicted, predicted, None if stress is None else predicted + stress)


def proposal(cases, policy=POLICY, snapshots=None, **choices):
    return calibrate(Policy.parse(policy, "test"), cases, snapshots, Choices(**choices))


def test_the_regulatory_vectors(real_data):
    vectors = json.loads((real_data / "regulatory-vectors.json").read_text())
    for case in vectors["downturn_fallback"]["cases"]:
        assert case["lra"] + 0.02 + downturn.last_resort(case["lra"], 0.02) == pytest.approx(case["minimum"])
    reference = vectors["downturn_reference_value"]
    rows = [
        (f"{year}-03-01", lgd, ead)
        for year, cases in reference["ead_lgd_by_year"].items()
        for ead, lgd in cases
    ]
    years = yearly_averages(*map(list, zip(*rows, strict=True)))
    assert downturn.reference_value(years) == (pytest.approx(reference["expected"]), reference["years"])


def test_buckets_take_floored_averages_and_never_fall():
    cases = sample((20, 0.1, -0.5, 2010), (20, 0.1, 0.1, 2010), (30, 0.2, 0.6, 2010), (90, 0.5, 0.4, 2010))
    assert proposal(cases).policy.buckets.values == pytest.approx([0.05, 0.45, 0.45, 0.8])


def test_the_estimates_are_lifted_to_the_long_run_average():
    cases = sample((90, 0.1, 0.1, 2010), (10, 0.3, 0.9, 2010))
    result = proposal(cases)
    assert result.evidence["bucket_lift"] == pytest.approx(0.06)
    assert result.policy.buckets.of(cases.scored).mean() == pytest.approx(0.18)


def test_margin_c_is_the_normal_bound_and_grows_when_obligors_repeat():
    realised = np.random.default_rng(1).random(2000)
    alone = downturn.estimation_margin(realised, np.arange(2000), 0.9, 0)
    assert alone == pytest.approx(stats.norm.ppf(0.9) * stats.sem(realised), rel=0.1)
    copied = downturn.estimation_margin(np.tile(realised, 4), np.tile(np.arange(2000), 4), 0.9, 0)
    assert copied == pytest.approx(alone)


CYCLE = [(100, 0.3, 0.2, 2006), (50, 0.3, 0.5, 2009), (50, 0.3, 0.0, 2006), (50, 0.3, 0.1, 2009)]


def test_the_observed_impact_by_the_policys_segments():
    cases = sample(*CYCLE, collateral_type=["None", "none", "cash", "cash"], stress=0.5)
    policy = POLICY + '[downturn]\nby = "collateral_type"\ndefault = 0.08\nvalues = { gold = 0.0 }'
    result = proposal(cases, policy, downturn_years=(2009,))
    assert result.policy.downturn.default == pytest.approx(0.3 - 0.2)
    assert result.policy.downturn.values == pytest.approx({"none": 0.2, "cash": 0.05})
    assert result.evidence["downturn"]["reference_value"] == pytest.approx((0.3 + 20 / 150) / 2)
    assert any("gold" in warning for warning in result.evidence["warnings"])


@pytest.mark.parametrize(("stress", "method"), [(0.07, "macro"), (0.0, "last_resort"), (None, "last_resort")])
def test_macro_values_serve_only_where_the_model_responds(stress, method):
    result = proposal(sample(*CYCLE, stress=stress), margin_a=0.01, margin_b=0.02)
    margin = result.policy.moc.default
    assert margin == pytest.approx(0.03 + result.evidence["margins"]["c"], abs=1e-4)
    assert result.evidence["downturn"]["method"] == method
    assert result.policy.downturn.default == pytest.approx(stress or 0.15 - margin)
    assert any("ignores" in warning for warning in result.evidence["warnings"]) == (stress == 0)


def test_too_few_defaults_set_nothing():
    with pytest.raises(Blocked, match="0 defaults are dated in those years"):
        proposal(sample(*CYCLE), downturn_years=(1999,))
    with pytest.raises(Blocked, match="needs 20 defaults"):
        proposal(sample((19, 0.3, 0.2, 2006)))


def test_in_default_factors():
    performing, groups = (
        sample((100, 0.3, 0.2, 2006)),
        [(30, 0.3, 0.05, 2006), (30, 0.3, 0.5, 2006), (5, 0.3, 1, 2006)],
    )
    snapshots = sample(*groups, rating=[6, 7, 8], months_in_default=[6.0, 18.0, 40.0])
    policy = POLICY + "[legal_risk]\ndefault = 0.05"
    by_rating = proposal(performing, policy, snapshots, factor_by="rating").policy.default_factor
    assert by_rating.values == pytest.approx({"6": 0.2, "7": 2.0})
    assert by_rating.default == pytest.approx(21.5 / 65 / 0.25, abs=1e-4)
    by_age = proposal(performing, policy, snapshots, factor_by="months_in_default").policy.default_factor
    months = pd.DataFrame({"months_in_default": [0.0, 11.0, 12.0, 99.0]})
    assert by_age.of(months) == pytest.approx([0.2, 0.2, 2.0, 2.0])


def test_amounts_of_loss_give_no_policy():
    with pytest.raises(Blocked, match="averages 250, so it is no LGD"):
        proposal(sample((30, 240.0, 250.0, 2020)))
