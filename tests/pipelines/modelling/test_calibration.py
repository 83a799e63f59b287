import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lgd_models.development import downturn
from lgd_models.development.calibration import calibrate
from lgd_models.development.choices import Choices, Economy
from lgd_models.development.downturn_years import worst_years
from lgd_models.development.margins import estimation_margin
from lgd_models.development.predicted import Predicted
from lgd_models.development.training_set import TrainingSet, case_frame
from lgd_models.errors import Blocked
from lgd_models.scoring.policy import Policy
from lgd_models.scoring.waterfall import estimate
from lgd_models.workout.averages import yearly_averages

POLICY = "[buckets]\nbounds = [0.2, 0.4, 0.6]\nvalues = [0.1, 0.3, 0.5, 0.8]\n"


def sample(*groups, stress=0.0, **segments):
    """Each group is (defaults, predicted, realised, year)."""
    sizes, *columns = zip(*groups, strict=True)
    predicted, realised, years = (np.repeat(column, sizes) for column in columns)
    rows = len(predicted)
    cases = case_frame(
        rows, default_id=np.arange(rows), realised=realised, default_date=[f"{year}-06-30" for year in years]
    )
    drivers = pd.DataFrame({name: np.repeat(values, sizes) for name, values in segments.items()}, cases.index)
    data = TrainingSet(cases, cases[[]], drivers, "a test", "lgd")
    return Predicted(data, predicted, predicted, lambda macro: predicted + (stress if macro else 0))


def proposal(cases, policy=POLICY, snapshots=None, economy=None, **choices):
    return calibrate(Policy.parse(policy, "test"), cases, snapshots, Choices(**choices), economy)


def steps(result, predicted, **drivers):
    """What a night makes of these predictions under the proposed policy."""
    predicted = np.array(predicted, dtype=float)
    drivers = pd.DataFrame({"defaulted": False, **drivers}, range(len(predicted)))
    found = pd.DataFrame(estimate(predicted, drivers, result.policy))
    return found.assign(downturn=found["lgd_best_estimate"] + found["addon_downturn"])


def warned(result, text):
    return any(text in warning for warning in result.evidence["warnings"])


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
    alone = estimation_margin(realised, np.arange(2000), 0.9, 0)
    assert alone == pytest.approx(stats.norm.ppf(0.9) * stats.sem(realised), rel=0.1)
    copied = estimation_margin(np.tile(realised, 4), np.tile(np.arange(2000), 4), 0.9, 0)
    assert copied == pytest.approx(alone)


CYCLE = [(100, 0.3, 0.2, 2006), (50, 0.3, 0.5, 2009), (50, 0.3, 0.0, 2006), (50, 0.3, 0.1, 2009)]


def test_segments_that_suffered_differently_within_a_grade_keep_their_own_add_ons():
    cases = sample(*CYCLE, collateral_type=["None", "none", "cash", "cash"])
    policy = POLICY + '[downturn]\nby = "collateral_type"\ndefault = 0.08\nvalues = { gold = 0.0 }'
    result = proposal(cases, policy, downturn_years=(2009,))
    none, cash = steps(result, [0.3, 0.3], collateral_type=["none", "cash"])["addon_downturn"]
    assert (none - cash, 0.6 * none + 0.4 * cash) == pytest.approx((0.2 - 0.05, 0.3 - 0.2), abs=2e-4)
    assert result.evidence["downturn"]["reference_value"] == pytest.approx((0.3 + 20 / 150) / 2)
    assert warned(result, "gold")


TWO_DOWNTURNS = [
    *[(400, 0.1, 0.1, 2005), (50, 0.1, 0.55, 2009), (50, 0.1, 0.2, 2020)],
    *[(400, 0.7, 0.7, 2005), (50, 0.7, 0.72, 2009), (50, 0.7, 0.9, 2020)],
]


def test_each_grade_takes_its_own_worst_downturn():
    result = proposal(sample(*TWO_DOWNTURNS), downturn_years=(2009, 2020))
    assert steps(result, [0.1, 0.7])["downturn"].tolist() == pytest.approx([0.55, 0.9])


def test_years_that_touch_are_one_downturn():
    result = proposal(sample(*TWO_DOWNTURNS), downturn_years=tuple(range(2009, 2021)))
    assert steps(result, [0.1, 0.7])["downturn"].tolist() == pytest.approx([0.375, 0.81])


def test_a_grade_with_few_defaults_in_the_downturn_takes_the_impact_on_all():
    cases = sample((50, 0.1, 0.1, 2005), (50, 0.1, 0.3, 2009), (100, 0.5, 0.5, 2005))
    result = proposal(cases, downturn_years=(2009, 2020))
    assert steps(result, [0.1, 0.5, 0.7])["downturn"].tolist() == pytest.approx([0.3, 0.6, 0.9])
    assert warned(result, "The downturn of 2020 has under 20 defaults")


def test_a_downturn_that_lost_less_leaves_the_long_run_average():
    result = proposal(sample((50, 0.3, 0.4, 2005), (50, 0.3, 0.2, 2009)), downturn_years=(2009,))
    assert steps(result, [0.3])["downturn"].tolist() == pytest.approx([0.3])


@pytest.mark.parametrize(
    ("years", "method"), [([2009], "observed"), ([2005], "last_resort"), ([1999], "last_resort")]
)
def test_the_macro_feeds_years_serve_only_where_their_defaults_lost_more(years, method):
    result = proposal(sample(*TWO_DOWNTURNS), economy=Economy({"unemployment": years}))
    assert (result.evidence["downturn"]["method"], result.evidence["downturn"]["proposed_years"]) == (
        method,
        years,
    )


def test_a_mild_recession_does_not_stand_in_for_the_banks_own_crisis():
    cases = sample((900, 0.3, 0.2, 2005), (50, 0.3, 0.6, 1989), (50, 0.3, 0.6, 1990), (50, 0.3, 0.3, 2009))
    result = proposal(cases, economy=Economy({"unemployment": [2009]}))
    assert result.evidence["downturn"]["method"] == "last_resort"
    assert warned(result, "worst years are 2009")


def test_the_worst_years_of_the_united_states(real_data):
    us = pd.read_csv(real_data / "macro/us.csv", parse_dates=["date"])
    found = worst_years(us, date(2019, 12, 31), None)
    assert len(found) == 3
    assert all(2009 in years and set(years) <= {2008, 2009, 2010, 2011, 2012} for years in found.values())
    assert 2009 not in worst_years(us, date(2007, 12, 31), None)["unemployment"]
    assert worst_years(us.assign(series="mystery"), date(2019, 12, 31), None) == {}


@pytest.mark.parametrize(("stress", "method"), [(0.07, "macro"), (0.0, "last_resort"), (None, "last_resort")])
def test_macro_values_serve_only_where_the_model_responds(stress, method):
    economy = Economy(on_downturn_date=None if stress is None else {"macro.x": 1.0})
    result = proposal(sample(*CYCLE, stress=stress or 0), economy=economy, margin_a=0.01, margin_b=0.02)
    [(add_on, margin)] = steps(result, [0.3])[["addon_downturn", "addon_moc"]].to_numpy()
    assert margin == pytest.approx(0.03 + result.evidence["margins"]["c"], abs=1e-4)
    assert result.evidence["downturn"]["method"] == method
    assert add_on == pytest.approx(stress or 0.15 - margin)
    assert warned(result, "ignores") == (stress == 0)


def test_margin_c_follows_each_grades_own_size_and_spread():
    cases = sample(
        (1000, 0.1, 0.05, 2006), (1000, 0.1, 0.15, 2006), (50, 0.5, 0.0, 2006), (50, 0.5, 1.0, 2006)
    )
    expected = stats.norm.ppf(0.9) * np.array([0.05 / np.sqrt(2000), 0.5 / np.sqrt(100), 0.5 / np.sqrt(100)])
    assert steps(proposal(cases), [0.1, 0.5, 0.9])["addon_moc"].tolist() == pytest.approx(expected, rel=0.12)


LEGAL = POLICY + '[legal_risk]\nby = "legal_risk_score"\ndefault = 0.1\nvalues = { 1 = 0.0, 2 = 0.05 }'


@pytest.mark.parametrize(
    ("scores", "lost", "expected"),
    [
        pytest.param([3.0, 3.0], [0.17, 0.17], [0.17, 0.17], id="all in one country"),
        pytest.param([np.nan, np.nan], [0.17, 0.17], [0.17, 0.17], id="countries not known"),
        pytest.param([1.0, 3.0], [0.12, 0.22], [0.12, 0.22], id="the difference is real"),
        pytest.param([1.0, 3.0], [0.17, 0.17], [0.17, 0.17], id="the losses refute it"),
        pytest.param([1.0, 3.0], [0.0, 0.04], [0.0, 0.04], id="less is lost than the add-on"),
    ],
)
def test_legal_risk_counts_once(scores, lost, expected):
    cases = sample((100, 0.1, lost[0], 2006), (100, 0.1, lost[1], 2006), legal_risk_score=scores)
    found = steps(proposal(cases, LEGAL), [0.1, 0.1], legal_risk_score=[1, 3])
    assert found["lgd_best_estimate"].tolist() == pytest.approx(expected, abs=2e-4)
    assert found["lgd_with_addons"].mean() == pytest.approx(np.mean(lost) + 0.15, abs=2e-4)


def noisy(means, predicted, **segments):
    """Losses of all or nothing, 600 for each mean."""
    cases = sample(*((600, each, 0.0, 2006) for each in predicted), **segments)
    random = np.random.default_rng(0)
    cases.data.cases["realised"] = random.binomial(1, np.repeat(means, 600)).astype(float)
    jittered = cases.scored + random.uniform(-0.01, 0.01, len(cases.scored))
    return Predicted(cases.data, jittered, jittered)


@pytest.mark.parametrize("wanted", [3, 4])
def test_grades_are_cut_where_predictions_part_and_only_where_losses_do(wanted):
    result = proposal(noisy([0.1, 0.3, 0.3, 0.8], [0.11, 0.22, 0.27, 0.38]), grades=wanted)
    assert result.policy.buckets.bounds == pytest.approx([0.165, 0.325], abs=0.002)
    assert result.policy.buckets.values == pytest.approx([0.1, 0.3, 0.8], abs=0.03)
    assert all(row["differs"] and row["homogeneous"] for row in result.evidence["buckets"])
    assert warned(result, "support 3 of the 4 grades") == (wanted == 4)


def test_a_mixed_grade_and_a_needless_one_are_named():
    cases = noisy([0.1, 0.3, 0.18], [0.1, 0.1, 0.3], collateral_type=["cash", "none", "ship"])
    result = proposal(cases)
    first, second = result.evidence["buckets"][:2]
    assert (first["homogeneous"], first["split_by"].split("=")[0]) == (False, "collateral_type")
    assert (second["homogeneous"], second["differs"]) == (True, False)
    assert warned(result, "not homogeneous: 1.")
    assert warned(result, "within chance: 2.")


def test_a_factor_allows_for_the_cap():
    performing = sample((50, 0.1, 0.2, 2006), (50, 0.7, 0.8, 2006))
    result = proposal(performing, snapshots=sample((50, 0.1, 0.5, 2006), (50, 0.7, 1.0, 2006)))
    assert steps(result, [0.1, 0.7], defaulted=True)["lgd_best_estimate"].mean() == pytest.approx(
        0.75, abs=1e-4
    )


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
    assert by_rating.values == pytest.approx({"6": 0.25, "7": 2.5})
    assert by_rating.default == pytest.approx(21.5 / 65 / 0.2, abs=1e-4)
    by_age = proposal(performing, policy, snapshots, factor_by="months_in_default").policy.default_factor
    months = pd.DataFrame({"months_in_default": [0.0, 11.0, 12.0, 99.0]})
    assert by_age.of(months) == pytest.approx([0.25, 0.25, 2.5, 2.5])


def test_amounts_of_loss_give_no_policy():
    with pytest.raises(Blocked, match="averages 250, so it is no LGD"):
        proposal(sample((30, 240.0, 250.0, 2020)))
