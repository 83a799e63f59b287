"""Tables, two stages, kernels and boosting."""

import numpy as np
import pandas as pd
import pytest
from sklearn.svm import SVR

from lgd_models.estimators import kernel
from tests.estimators.books import defaults, fit, reloaded, rmse

FRAME, LGD = defaults(300)


def test_a_lookup_gives_group_means_with_bands_that_start_at_their_edge():
    frame = FRAME[["collateral", "coverage"]].round(1)
    groups = [frame["collateral"], pd.cut(frame["coverage"], [0, 0.5, 1.2, 9], right=False)]
    estimator = fit("lookup", frame, LGD, edges={"coverage": [1.2, 0.5]})
    assert estimator.predict(frame) == pytest.approx(
        pd.Series(LGD).groupby(groups).transform("mean").to_numpy()
    )
    assert "0.5 to under 1.2" in estimator.model_.describe()


def test_bands_hold_equal_counts_and_keep_ties_together():
    rows = fit("lookup", FRAME[["coverage"]], LGD, bands=4).model_.formula.keys.rows
    assert [row.cases for row in rows] == [300, 75, 75, 75, 75]
    tied = pd.DataFrame({"x": np.where(np.arange(300) < 200, 0, FRAME["coverage"])})
    assert fit("lookup", tied, LGD).model_.formula.keys.rows[1].cases == 200


def test_a_thin_or_new_combination_falls_back_on_the_first_driver():
    frame = pd.DataFrame({"a": ["x"] * 6 + ["y"] * 5, "b": ["p"] * 5 + ["q"] * 6})
    estimator = fit("lookup", frame, [0.1] * 5 + [0.7] + [0.9] * 5, min_cases=3)
    new = pd.DataFrame({"a": ["x", "x", "y"], "b": ["p", "q", "p"]})
    assert reloaded(estimator.model_).assess(new).values == pytest.approx([0.1, 0.2, 0.9])


GROUPS = pd.DataFrame({"kind": ["a"] * 200 + ["b"] * 200})
OUTCOMES = np.repeat([-0.02, 0.4, 1.1, -0.02, 0.4, 1.1], [160, 30, 10, 20, 60, 120])


@pytest.mark.parametrize(("first", "tolerance"), [("logit", 1e-6), ("tree", 0.03)])
def test_two_stages_weigh_the_size_of_a_loss_by_its_chance(first, tolerance):
    estimator = fit(f"{first}+mean", GROUPS, OUTCOMES)
    size = (90 * 0.4 + 130 * 1.1) / 220
    expected = [0.2 * size + 0.8 * -0.02, 0.9 * size + 0.1 * -0.02]
    assert estimator.predict(GROUPS.iloc[[0, -1]]) == pytest.approx(expected, abs=tolerance)


def test_three_classes_give_total_losses_a_chance_of_their_own():
    model = reloaded(fit("logit+mean", GROUPS, OUTCOMES, classes=3).model_)
    expected = [OUTCOMES[:200].mean(), OUTCOMES[200:].mean()]
    assert model.assess(GROUPS.iloc[[0, -1]]).values == pytest.approx(expected, abs=1e-6)
    assert [formula.kind for _, formula in model.parts()] == ["linear", "linear", "tree", "tree", "tree"]


def test_with_no_lossless_default_there_is_one_stage_and_a_note():
    estimator = fit("logit+ols", FRAME, LGD + 0.01)
    assert estimator.model_.kind == "linear" and "no_loss = 0" in estimator.notes_[0]
    assert fit("logit+ols", FRAME, LGD + 0.01, no_loss=0.02).model_.kind == "mixture"


def test_the_second_stage_learns_what_the_line_leaves():
    frame = pd.DataFrame({"x": [0.0, 1, 2] * 30})
    estimator = fit("ols+lookup", frame, [0.1, 0.8, 0.3] * 30)
    assert estimator.predict(frame[:3]) == pytest.approx([0.1, 0.8, 0.3])
    assert estimator.model_.parts()[0][1].coefficients[1].estimate == pytest.approx(0.1)


X = FRAME[["coverage"]].round(6)
Z, SCALED = ((X - X.mean()) / X.std(ddof=0)).to_numpy(), (LGD - LGD.mean()) / LGD.std()


def test_svr_equals_that_of_scikit_learn():
    expected = SVR(C=2, gamma=0.5, epsilon=0.1).fit(Z, SCALED).predict(Z) * LGD.std() + LGD.mean()
    predicted = fit("svr", X, LGD, cost=2, gamma=0.5, epsilon=0.1).predict(X)
    assert predicted == pytest.approx(expected.clip(0, 1), abs=2e-3)


def test_lssvm_solves_its_bordered_system():
    gram, ones = np.exp(-0.5 * (Z - Z.T) ** 2), np.ones((300, 1))
    system = np.block([[np.zeros((1, 1)), ones.T], [ones, gram + np.eye(300) / 2]])
    solution = np.linalg.solve(system, [0, *LGD])
    expected = (solution[0] + gram @ solution[1:]).clip(0, 1)
    assert fit("lssvm", X, LGD, cost=2, gamma=0.5).predict(X) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", ["svr", "lssvm"])
def test_past_its_size_a_kernel_is_approximated_closely_and_says_so(name, monkeypatch):
    exact = fit(name, FRAME, LGD, cost=1, gamma=0.1).predict(FRAME)
    monkeypatch.setattr(kernel, "EXACT_CASES", 200)
    monkeypatch.setattr(kernel, "CENTRES", 80)
    estimator = fit(name, FRAME, LGD, cost=1, gamma=0.1)
    assert rmse(estimator.predict(FRAME), exact) < 0.01 and "80 centres" in estimator.notes_[0]


def test_boosting_obeys_monotonic_constraints_against_the_data():
    frame = FRAME.assign(rating=np.resize(["A", "B", "C"], 300))
    lgd = LGD + 0.3 * (frame["rating"] == "B") + 0.3 * np.sin(6 * frame["coverage"])
    order = {"ordered": {"rating": ["A", "B", "C"]}}
    grid = pd.MultiIndex.from_product([["A", "B", "C"], np.linspace(0, 2, 40)], names=["rating", "coverage"])
    grid = grid.to_frame(index=False).assign(collateral="none", age=5.0)
    for monotonic in (None, {"coverage": "decreasing", "rating": 1}):
        table = (
            fit("boosting", frame, lgd, None, order, monotonic=monotonic, trees=40)
            .predict(grid)
            .reshape(3, 40)
        )
        assert (np.diff(table, axis=0) >= 0).all() == (np.diff(table, axis=1) <= 0).all() == bool(monotonic)


@pytest.mark.parametrize("name", ["svr", "lssvm", "neural_net", "boosting", "forest"])
def test_a_black_box_ranks_its_drivers(name):
    lines = fit(name, FRAME, LGD).model_.describe().splitlines()
    assert [line.split()[0] for line in lines[4:7]] == ["coverage", "collateral", "age"]
