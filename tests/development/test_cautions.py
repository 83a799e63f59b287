"""What the card and the approval warn of."""

import json

import numpy as np
import pandas as pd
import pytest

from lgd_models.development.cautions import review
from lgd_models.development.cover import check_cover
from lgd_models.development.evidence import Recipe
from lgd_models.development.fitting import develop
from lgd_models.development.training_set import TrainingSet, case_frame
from lgd_models.estimators.predictor import from_json
from lgd_models.scoring.policy import Policy
from tests.estimators.books import fit


def model_file(kind, **keys):
    return from_json({"format": "lgd-model/1", "kind": kind, **keys}, "model.json")


def step(feature, threshold, le, gt):
    le, gt = (node if isinstance(node, dict) else {"value": node} for node in (le, gt))
    return {"feature": feature, "threshold": threshold, "le": le, "gt": gt}


def test_the_example_tree_rises_for_oil_and_gas(request):
    document = json.loads((request.config.rootpath / "tests/example/model.json").read_text())
    (caution,) = review(from_json(document, "model.json"), Policy(), None).cautions
    # From 0.30 to 0.24 - 0.08 * 0.3001 + 0.97.
    assert "from 0.3 to 0.3001, the prediction rises from 30.00% to 118.60%" in caution
    assert "industry is oil_gas" in caution and "monotonic.coverage_ratio=-1" in caution


def test_a_rise_is_found_in_a_narrow_corner_of_a_deep_tree():
    node = step("coverage_ratio", 0.7, 0.2, step("coverage_ratio", 0.7001, 0.25, 0.2))
    for depth in range(14):
        node = step(f"x{depth}", 5, 0.2, node)
    (check,) = check_cover(model_file("tree", root=node), None)
    assert check.largest.lgds == (0.2, 0.25)


@pytest.mark.parametrize(
    ("driver", "weight", "constraint"),
    [("Coverage Ratio", 0.1, -1), ("net_collateral", 1e-8, -1), ("guaranteed", 1e-8, -1), ("LTV", -0.1, 1)],
)
def test_each_measure_of_cover_has_its_direction(driver, weight, constraint):
    wrong, right = (
        check_cover(model_file("linear", equation={"value": 0.5, "coefficients": {driver: each}}), None)[0]
        for each in (weight, -weight)
    )
    assert wrong.largest and wrong.constraint == constraint
    assert right.largest is None


def test_a_wrong_sign_is_found_among_many_drivers():
    coefficients = {"coverage_ratio": 0.1} | {f"x{at}": 0.01 for at in range(30)}
    (check,) = check_cover(model_file("linear", equation={"value": 0.1, "coefficients": coefficients}), None)
    assert check.largest.covers == ("0", "2")


def test_a_better_coverage_class_must_not_have_the_higher_lgd():
    rows = [{"groups": [at], "value": lgd} for at, lgd in enumerate([0.1, 0.3, 0.25, 0.5, 0.9])]
    headings = [{"feature": "coverage_class", "values": ["A", "D", "G", "L", "N"]}]
    keys = {"headings": headings, "rows": [{"groups": [], "value": 0.4}, *rows]}
    (check,) = check_cover(model_file("table", **keys, categories={"coverage_class": list("ADGLN")}), None)
    assert (check.largest.covers, check.largest.lgds) == (("G", "D"), (0.25, 0.3))


def test_the_share_counts_the_cases_that_have_a_rise_ahead_of_them():
    model = model_file("tree", root=step("coverage_ratio", 0.5, 0.3, step("coverage_ratio", 1, 0.2, 0.28)))
    (check,) = check_cover(model, pd.DataFrame({"coverage_ratio": [0.1, 0.6, 1.0, 1.5, np.nan]}))
    assert (check.share, check.largest.lgds) == (0.4, (0.2, 0.28))


@pytest.mark.parametrize("name", ["regression_tree", "scorecard", "forest"])
def test_a_trained_model_is_flagged_until_it_is_constrained(name):
    frame = pd.DataFrame({"coverage_ratio": np.linspace(0.01, 2, 200), "kind": ["a", "b"] * 100})
    lgd = 0.7 - 0.3 * frame["coverage_ratio"] + 0.3 * frame["coverage_ratio"].between(1, 1.3)
    free, bound = (
        fit(name, frame, lgd, None, {"box_cox": ["coverage_ratio"]}, monotonic=each).model_
        for each in (None, {"coverage_ratio": -1})
    )
    assert 0.9 < float(check_cover(free, frame)[0].largest.covers[1]) < 1.3
    assert check_cover(bound, frame)[0].largest is None


def test_buckets_out_of_order_undo_a_monotone_model():
    model = model_file("tree", root=step("coverage_ratio", 1, 0.5, 0.1))
    rising, falling = (
        review(model, Policy(buckets={"bounds": [0.3], "values": values}), None)
        for values in ([0.2, 0.4], [0.4, 0.2])
    )
    assert rising.cautions == [] and "coverage_ratio never raised" in rising.passed[0]
    assert "just under 30.00% gets 40.00%, and one just over it 20.00%" in falling.cautions[0]


@pytest.mark.parametrize(("estimator", "warned"), [("knn", True), ("mean", False)])
def test_a_model_that_does_worse_than_the_mean_is_flagged(estimator, warned):
    noise = np.random.default_rng(0).random((2, 100))
    drivers = pd.DataFrame({"x": noise[0]})
    data = TrainingSet(case_frame(100, realised=noise[1]), drivers, drivers[[]], "noise", "lgd")
    model, evidence = develop(data, Recipe(estimator=estimator, params={"k": 1} if warned else {}))
    assert ["worse than the mean" in each for each in review(model, Policy(), evidence).cautions] == [
        True
    ] * warned
