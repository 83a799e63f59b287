"""What every estimator promises."""

import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_estimator

from lgd_models.errors import Blocked, UsageError
from lgd_models.estimators import opaque
from lgd_models.estimators.catalogue import BLACK_BOXES, NAMES, make_estimator
from tests.estimators.books import EVERY, defaults, fit, reloaded, rmse

pytestmark = pytest.mark.slow

PAST, LGD = defaults()
NEW, NEW_LGD = defaults(300, seed=1)


@cache
def fitted(name):
    # Choosing the members is slow, and has tests of its own.
    return fit(name, PAST, LGD, **({"members": "ridge,scorecard,forest"} if name == "blend" else {}))


@pytest.mark.parametrize("name", EVERY[1:])
def test_it_beats_the_mean_by_far_on_new_defaults(name):
    assert rmse(fitted(name).predict(NEW), NEW_LGD) < 0.7 * NEW_LGD.std()


@pytest.mark.parametrize("name", EVERY)
def test_it_predicts_and_reads_the_same_after_storing(name):
    model = fitted(name).model_
    assert (model.to_json() is None) == (name.split("+")[-1] in BLACK_BOXES)
    assert reloaded(model).assess(NEW).values.tolist() == fitted(name).predict(NEW).tolist()
    assert sorted(reloaded(model).describe().splitlines()) == sorted(model.describe().splitlines())


@pytest.mark.parametrize("name", EVERY)
def test_the_same_seed_gives_the_same_model(name):
    assert clone(fitted(name)).fit(PAST, LGD).predict(NEW).tolist() == fitted(name).predict(NEW).tolist()


@pytest.mark.parametrize("name", EVERY)
def test_a_prediction_depends_on_its_own_row_alone(name, monkeypatch):
    together = fitted(name).predict(NEW)
    monkeypatch.setattr(opaque, "BLOCK_CELLS", 5_000)
    respelled = NEW.assign(collateral=NEW["collateral"].str.upper().astype("category"), other=1)
    assert fitted(name).predict(respelled.iloc[::-1, ::-1])[::-1] == pytest.approx(together, abs=1e-12)
    assert fitted(name).predict(NEW.iloc[[7]]) == pytest.approx(together[[7]], abs=1e-12)
    assert len(fitted(name).predict(NEW.iloc[:0])) == 0


@pytest.mark.parametrize("name", EVERY[1:])
def test_an_unseen_category_is_flagged_and_scored_as_the_worst_known(name):
    rows = NEW.iloc[:20]
    known = [fitted(name).predict(rows.assign(collateral=value)) for value in ("cash", "none", "plant")]
    prediction = fitted(name).model_.assess(rows.assign(collateral="ships"))
    assert prediction.values == pytest.approx(np.max(known, axis=0))
    assert prediction.unseen["collateral"].all()


@pytest.mark.parametrize("name", EVERY[1:])
def test_only_an_emptiness_that_training_never_saw_is_reported_missing(name):
    prediction = fitted(name).model_.assess(NEW.assign(coverage=np.nan))
    assert list(prediction.missing) == ["coverage"] and np.isfinite(prediction.values).all()


@pytest.mark.parametrize("name", [name for name in EVERY if name not in ("ols", "ridge", "robust")])
def test_absurd_drivers_give_an_lgd_in_range(name):
    predicted = fitted(name).predict(NEW.iloc[:4].assign(coverage=[1e300, -1e300, 50, -50], age=1e300))
    assert ((predicted >= 0) & (predicted <= 1)).all()


@pytest.mark.parametrize("name", EVERY)
def test_an_explanation_ends_in_the_prediction(name):
    row = pd.DataFrame({"coverage": [0.8], "collateral": "plant", "age": 5.0})
    lines = fitted(name).model_.explain(row)
    last = next(line for line in reversed(lines) if line.startswith("LGD = "))
    if name in ("model_tree", "spline_tree"):
        told = sum(float(line.split()[-1]) for line in lines[lines.index(last) + 1 :])
    else:
        told = float(last.split("= ")[-1].split()[0])
    assert told == pytest.approx(fitted(name).predict(row)[0], abs=1e-3)


FEW, FEW_LGD = defaults(40)
AWKWARD = {
    "three rows": (FEW[:3], [0.1, 0.4, 0.9]),
    "one loss": (FEW, (np.arange(40) == 3) * 0.5),
    "beyond 0 and 1": (FEW, FEW_LGD * 1.3 - 0.1),
    "a constant driver": (pd.DataFrame({"x": [0.1] * 40, "c": "a"}), FEW_LGD),
    "an identifier": (pd.DataFrame({"id": [f"E{row}" for row in range(40)]}), FEW_LGD),
    "a driver twice": (FEW.assign(twice=2 * FEW["coverage"], again=FEW["collateral"]), FEW_LGD),
    "nearly empty drivers": (FEW.assign(x=[1.0] + [None] * 39, c=["a"] + [None] * 39, e=None), FEW_LGD),
    "more drivers than rows": (
        pd.DataFrame(np.random.default_rng(0).random((8, 12))).rename(columns=str),
        FEW_LGD[:8],
    ),
}


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.system] * (at > 1)) for at, case in enumerate(AWKWARD)]
)
def test_awkward_data_gives_a_sane_model(name, case):
    frame, lgd = AWKWARD[case]
    predicted = reloaded(fit(name, frame, lgd).model_).assess(frame).values
    assert rmse(predicted, np.asarray(lgd)) <= 1.3 * np.std(lgd)


@pytest.mark.parametrize("name", EVERY)
def test_equal_lgds_give_that_constant(name):
    estimator = fit(name, FEW, np.full(40, 0.45))
    assert estimator.predict(FEW) == pytest.approx(0.45)
    assert estimator.model_.drivers == {} and "constant" in estimator.notes_[0]


@pytest.mark.parametrize(
    ("frame", "lgd", "message"),
    [
        (FEW[:1], [0.5], "from 1 sample"),
        (FEW[:0], [], "from 0 samples"),
        (FEW, FEW_LGD[:39], "40 rows of drivers and 39 LGDs"),
        (FEW[:3], [0.1, np.nan, 0.2], 'row 2 is "nan"'),
        (FEW[:3], [0.1, 0.2, np.inf], 'row 3 is "inf"'),
        (FEW[:3], ["0.1", "45%", "0.2"], 'row 2 is "45%"'),
        (FEW.assign(coverage=[*FEW["coverage"][:39], "n.a."]), FEW_LGD, '"coverage".* row 40 has "n.a."'),
        (FEW.assign(day=pd.Timestamp("2020-01-01")), FEW_LGD, '"day" holds date'),
        (FEW.assign(coverage=1e200), FEW_LGD, '"coverage" holds 1e\\+200'),
    ],
)
def test_unusable_data_is_blocked_with_its_place(frame, lgd, message):
    with pytest.raises(Blocked, match=message):
        fit("ols", frame, lgd)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("regresion_tree", {}, 'Did you mean "regression_tree"'),
        ("logt+ols", {}, 'Did you mean "logit"'),
        ("logit+ols+svr", {}, "more than two stages"),
        ("cart", {"params": {"min_leafs": 3}}, 'Did you mean "min_leaf"'),
        ("logit+cart", {"params": {"min_leaf": 0}}, "min_leaf: .*greater than or equal to 1"),
        ("knn", {"params": {"distance": "cosine"}}, "'hamming', 'goodall', 'iof' or 'of'"),
        ("ols", {"preparation": {"winsorize": True}}, 'Did you mean "winsorise"'),
        ("ols", {"seed": -1}, "seed"),
    ],
)
def test_a_wrong_name_or_option_is_refused_before_any_data_is_read(name, options, message):
    with pytest.raises(UsageError, match=message):
        make_estimator(name, **options)


def test_parameters_may_be_text_and_go_to_the_stage_that_has_them():
    estimator = make_estimator("tree+cart", params={"classes": "3", "min_leaf": "7"})
    assert (estimator.classes, estimator.second.min_leaf) == (3, 7)


def test_scoring_a_model_file_does_not_import_the_training_libraries():
    code = (
        "import sys, lgd_models.estimators.predictor; sys.exit(bool({'sklearn', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


# Fixed sizes spare the hundred fits of the checks their cross-validation.
QUICK = {
    "regression_tree": {"min_leaf": 10, "criterion": "sdr", "max_depth": 3, "smoothing": 15},
    "cart": {"min_leaf": 10, "max_depth": 3},
    "model_tree": {"min_leaf": 20},
    "spline": {"degree": 1, "max_terms": 4},
    "spline_tree": {"max_terms": 4, "max_depth": 1},
    "svr": {"cost": 1, "gamma": 0.05},
    "lssvm": {"cost": 1, "gamma": 0.05},
    "neural_net": {"penalty": 1, "iterations": 20},
    "boosting": {"trees": 5, "max_leaves": 4, "learning_rate": 0.5},
    "forest": {"trees": 6},
    "blend": {"members": "ridge,scorecard"},
    "knn": {"k": 3},
    "lookup": {"min_cases": 1},
}


@pytest.mark.system
@pytest.mark.parametrize("name", [*NAMES, "logit+ols", "ols+ridge"])
def test_it_passes_the_checks_of_scikit_learn(name, monkeypatch):
    estimator = make_estimator(name, params=QUICK.get(name))
    expected = {}
    if estimator.needs_fractions:
        # The checks' targets are no fractions. Cut to [0, 1], they cannot be fitted well.
        monkeypatch.setattr("lgd_models.estimators.regression.MAX_CLIPPING", np.inf)
        expected["check_regressors_train"] = "its target runs from -3 to 3"
    results = check_estimator(estimator, expected_failed_checks=expected, on_fail=None, on_skip=None)
    failures = {
        result["check_name"]: result["exception"] for result in results if result["status"] == "failed"
    }
    # Tobit refuses targets that all lie at its limits, as the checks' whole numbers do.
    assert not {
        check: error for check, error in failures.items() if "Tobit needs" not in f"{error}{error.__cause__}"
    }
    assert sum(result["status"] == "passed" for result in results) > 25
