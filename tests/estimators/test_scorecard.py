import itertools
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from lgd_models.errors import UsageError
from lgd_models.estimators.predictor import from_json
from lgd_models.estimators.scorecard import band_starts
from tests.estimators.books import defaults, fit, reloaded

COVER = {"feature": "cover", "edges": [0.5, 1], "points": [0.1, 0, -0.125]}
SECTOR = {
    "feature": "sector",
    "groups": [["farming", "retail"], ["shipping"]],
    "points": [-0.02, 0.07],
    "empty": 0.03,
}


def written(*characteristics):
    keys = {"base": 0.35, "characteristics": list(characteristics)}
    return from_json({"format": "lgd-model/1", "kind": "scorecard", **keys}, "model.json")


def test_a_written_scorecard_adds_its_points_and_flags_what_it_does_not_know():
    rows = pd.DataFrame(
        {"cover": [0.49, 0.5, 1, 2, None], "sector": ["Retail", "shipping", None, "mining", "retail"]}
    )
    prediction = reloaded(written(COVER, SECTOR)).assess(rows)
    assert prediction.values[:4].tolist() == [0.43, 0.42, 0.255, 0.295]
    assert {name: rows.nonzero()[0].tolist() for name, rows in prediction.missing.items()} == {"cover": [4]}
    assert prediction.unseen["sector"].nonzero()[0].tolist() == [3]


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        ({"points": [0.1]}, '3 bands and 1 "points"'),
        ({"edges": [1, 0.5]}, "must rise"),
        ({"groups": [["a"]]}, '"edges" or "groups"'),
        ({"edges": None, "groups": [["a"], ["A"], ["b"]]}, "twice"),
        ({"cases": [1]}, "a count for each band"),
    ],
)
def test_a_damaged_scorecard_is_refused_with_its_place(wrong, said):
    with pytest.raises(UsageError, match=f"model.json, characteristics.*{said}"):
        written(COVER | wrong)


def test_the_printed_points_add_up_to_the_prediction_exactly():
    estimator, new = fit("scorecard", *defaults()), defaults(40, seed=1)[0]
    for row, predicted in enumerate(estimator.predict(new)):
        lines = estimator.model_.explain(new.iloc[[row]])
        end = next(at for at, line in enumerate(lines) if line.startswith("LGD = "))
        total = sum(Decimal(line.rpartition(": ")[2]) for line in lines[:end])
        assert total == Decimal(lines[end].removeprefix("LGD = "))
        assert predicted == min(max(float(total), 0), 1)


def test_planted_bands_are_found_and_noise_gets_none():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"x": random.integers(0, 20, 3_000), "c": random.choice(list("abcd"), 3_000)})
    frame = frame.assign(noise=random.random(3_000), x=frame["x"].mask(random.random(3_000) < 0.1))
    truth = 0.2 + 0.3 * (frame["x"] >= 12) + 0.4 * frame["x"].isna() + 0.1 * frame["c"].isin(["b", "d"])
    estimator = fit("scorecard", frame, truth + random.normal(0, 0.05, 3_000))
    x, c = estimator.model_.formula.keys.characteristics
    assert (x.feature, x.edges, c.feature) == ("x", [12], "c")
    assert estimator.predict(frame) == pytest.approx(truth, abs=0.015)


@pytest.mark.parametrize("most", [2, 5])
def test_the_bands_can_be_limited_and_count_every_case(most):
    characteristics = fit("scorecard", *defaults(), max_bands=most).model_.formula.keys.characteristics
    assert max(len(each.points) for each in characteristics) == most
    assert {sum(each.cases) for each in characteristics} == {200}


@pytest.mark.parametrize("seed", range(3))
def test_the_bands_are_the_best_of_all_divisions(seed):
    values, weights = np.random.default_rng(seed).random((2, 9))

    def cost(starts):
        parts = zip(np.split(values, starts), np.split(weights, starts), strict=True)
        return sum(w @ (v - np.average(v, weights=w)) ** 2 + 0.02 for v, w in parts)

    every = [list(each) for count in range(4) for each in itertools.combinations(range(1, 9), count)]
    assert band_starts(values, weights, 4, 0.02) == min(every, key=cost)


@pytest.mark.parametrize("name", ["scorecard", "forest"])
def test_obligors_are_not_learned_by_heart(name):
    random = np.random.default_rng(0)
    obligors = np.repeat(np.arange(100), 8)
    frame, lgd = pd.DataFrame({"sales": random.random(100)[obligors]}), random.random(100)[obligors]
    blind, told = (fit(name, frame, lgd, groups).predict(frame).std() for groups in (None, obligors))
    assert told < 0.5 * blind


@pytest.mark.parametrize("name", ["scorecard", "forest"])
def test_an_empty_value_among_only_rare_categories_is_scored(name):
    frame, lgd = defaults(300)
    frame["town"] = [None, *(f"T{row}" for row in range(299))]
    assert np.isfinite(fit(name, frame, lgd).predict(frame)).all()
