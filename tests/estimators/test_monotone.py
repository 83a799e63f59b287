"""No prediction moves against a constraint, whatever the data says and whatever the other drivers are."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.isotonic import isotonic_regression

from lgd_models.errors import UsageError
from lgd_models.estimators.monotone import isotonic
from tests.estimators.books import fit, reloaded, rmse

pytestmark = pytest.mark.slow

RATINGS = ["A", "B", "C", "D"]
# No default has the ratings with a sign.
SCALE = ["A+", "A", "B+", "B", "C", "D", "D-"]
MONOTONIC = {"cover": -1, "age": 1, "rating": 1}
ESTIMATORS = ["regression_tree", "cart", "scorecard", "boosting", "forest", "blend", "auto"]
ESTIMATORS += ["ols+regression_tree", "logit+scorecard", "tree+cart"]
OPTIONS = [{}, {"winsorise": True, "box_cox": ["cover"]}, {"guarded": True, "min_category_cases": 30}]


def contrary_book(rows, seed):
    """The LGD follows the constraints on the whole, and goes against them in many places."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "cover": random.lognormal(-0.5, 1, rows).round(random.integers(1, 5)),
            "age": random.uniform(0, 10, rows),
            "size": random.normal(size=rows),
            "rating": random.choice(RATINGS, rows),
            "sector": random.choice(list("pqrstu"), rows, p=[0.4, 0.3, 0.2, 0.06, 0.02, 0.02]),
        }
    )
    cover, waves = frame["cover"].clip(upper=2), random.uniform(2, 7, 2)
    lgd = 0.5 - 0.2 * cover + 0.02 * frame["age"] + 0.2 * np.sin(waves[0] * cover) * np.sign(frame["size"])
    lgd += (frame["sector"] == "q") * (0.3 * cover - 0.2) + 0.1 * np.sin(waves[1] * frame["age"] / 4)
    lgd += frame["rating"].map(dict(zip(RATINGS, random.permutation([-0.15, 0, 0.05, 0.15]), strict=True)))
    lgd += 0.3 * cover.between(0.8, 1.3)
    empty = random.random(frame.shape) < random.choice([0, 0.002, 0.15], frame.shape[1])
    return frame.mask(empty), (lgd + 0.3 * empty[:, 0] + random.normal(0, 0.05, rows)).clip(0, 1).to_numpy()


def worst_breach(model, seed, monotonic=MONOTONIC):
    """Over cases with empty, new and absurd values, the largest step against a constraint."""
    random = np.random.default_rng(seed)
    cases = contrary_book(150, seed + 1)[0]
    cases.loc[:9, "sector"], cases.loc[10:14, "size"] = "new", 1e30
    cases = cases.mask(random.random(cases.shape) < 0.1)
    turns = [point for _, part in model.parts() for point in part.turning_points()]
    breaches = []
    for name, direction in monotonic.items():
        if name == "rating":
            ladder = SCALE
        else:
            own = np.array([at for driver, at in turns if driver == name])
            ladder = np.unique(
                [-1e60, *random.uniform(0, 10, 20), *random.random(20), *own, *own + 1e-9, 1e60]
            )
        rows = cases.loc[cases.index.repeat(len(ladder))].assign(**{name: np.tile(ladder, len(cases))})
        breaches.append((-direction * np.diff(model.assess(rows).values.reshape(len(cases), -1))).max())
    return max(breaches)


def constrained(name, seed, rows=400, **params):
    preparation = {"ordered": {"rating": SCALE}, **OPTIONS[seed % len(OPTIONS)]}
    return fit(name, *contrary_book(rows, seed), None, preparation, monotonic=MONOTONIC, **params)


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param(name, seed, marks=[pytest.mark.system] * (seed != at % 3 or name == "blend"))
        for at, name in enumerate(ESTIMATORS)
        for seed in range(3)
    ],
)
def test_no_prediction_moves_against_a_constraint(name, seed):
    model = reloaded(constrained(name, seed, rows=250).model_)
    assert worst_breach(model, seed) <= 1e-15
    assert "cover" in model.drivers


@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    st.integers(0, 2**16),
    st.sampled_from([{"smoothing": k, "criterion": "variance"} for k in (0, 15, 150)] + [None]),
    st.sampled_from([None, 6, 20]),
)
def test_smoothing_and_merging_leave_a_tree_monotone_to_the_last_bit(seed, params, leaves):
    name = "regression_tree" if params else "cart"
    assert (
        worst_breach(constrained(name, seed, min_leaf=4, max_leaves=leaves, **params or {}).model_, seed) <= 0
    )


def test_forward_selection_keeps_the_constraints():
    preparation = {"ordered": {"rating": SCALE}, "forward_selection": True}
    model = fit("scorecard", *contrary_book(250, 0), None, preparation, monotonic=MONOTONIC).model_
    assert "cover" in model.drivers and worst_breach(model, 0) <= 0


@pytest.mark.parametrize("name", ["regression_tree", "scorecard", "forest"])
def test_the_same_book_breaches_an_unconstrained_model(name):
    assert worst_breach(fit(name, *contrary_book(400, 0)).model_, 0, {"cover": -1}) > 0.03


@pytest.mark.parametrize("name", ["regression_tree", "cart", "scorecard"])
def test_a_constraint_that_is_true_costs_nothing(name):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"cover": random.uniform(0, 2, 1_500), "sector": random.choice(["p", "q"], 1_500)})
    truth = 0.6 - 0.25 * frame["cover"] + 0.2 * (frame["sector"] == "q")
    lgd = truth + random.normal(0, 0.2, 1_500)
    free, bound = (fit(name, frame, lgd, monotonic=each).predict(frame) for each in (None, {"cover": -1}))
    assert rmse(bound, truth) <= 1.05 * rmse(free, truth)


@given(st.lists(st.tuples(st.floats(0, 1), st.integers(1, 50)), min_size=1, max_size=12))
def test_in_a_chain_pooling_is_isotonic_regression(leaves):
    values, weights = np.array(leaves, dtype=float).T
    chain = np.triu(np.ones((len(values), len(values)), dtype=bool), 1)
    assert isotonic(values, weights, chain) == pytest.approx(
        isotonic_regression(values, sample_weight=weights)
    )


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize(("driver", "message"), [("sector", "no order"), ("covr", "not a driver")])
def test_a_constraint_that_cannot_hold_is_refused(name, driver, message):
    with pytest.raises(UsageError, match=message):
        fit(name, *contrary_book(50, 0), monotonic={driver: 1})
