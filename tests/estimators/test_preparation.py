import numpy as np
import pandas as pd
import pytest

from lgd_models.errors import Blocked, UsageError
from tests.estimators.books import defaults, fit, reloaded


def test_winsorising_holds_a_driver_within_three_robust_deviations_also_at_night():
    frame = pd.DataFrame({"x": [*range(100), 1e6]})
    model = reloaded(
        fit("ols", frame, frame["x"].clip(upper=500) / 1000, preparation={"winsorise": True}).model_
    )
    # The median is 50, and the quartiles are 25 and 75.
    assert model.inputs.trained["x"].limits == pytest.approx((50 - 150 / 1.349, 50 + 150 / 1.349))
    far, at_limit, inside = model.assess(pd.DataFrame({"x": [1e4, 50 + 150 / 1.349, 100]})).values
    assert far == pytest.approx(at_limit) and far > inside


def test_winsorising_spares_a_driver_that_is_mostly_zero():
    frame = pd.DataFrame({"x": [0.0] * 90 + [1.0] * 10})
    assert fit("ols", frame, frame["x"] / 2, preparation={"winsorise": True}).predict(frame)[
        -1
    ] == pytest.approx(0.5)


RATINGS = pd.DataFrame({"rating": ["A", "B", "C", "D"] * 25})
ORDER = {"ordered": {"rating": ["A", "B", "C", "D"]}}


def test_an_ordered_driver_has_a_weight_for_each_step():
    model = fit("ols", RATINGS, [0.1, 0.2, 0.5, 0.9] * 25, preparation=ORDER).model_
    assert {row.term: row.estimate for row in model.formula.coefficients} == pytest.approx(
        {"(constant)": 0.1, "[rating is B, C or D]": 0.1, "[rating is C or D]": 0.3, "[rating is D]": 0.4}
    )


@pytest.mark.parametrize("name", ["regression_tree", "cart"])
def test_a_tree_cuts_an_ordered_driver_only_between_neighbours(name):
    lgd = [0.1, 0.8, 0.1, 0.9] * 25
    assert fit(name, RATINGS, lgd, preparation=ORDER, max_depth=1).model_.formula.root.values == ["D"]


@pytest.mark.parametrize(
    ("preparation", "message"),
    [
        ({"ordered": {"rating": ["A", "B", "C"]}}, 'lacks "d"'),
        ({"ordered": {"rating": ["A", "a", "B", "C", "D"]}}, "twice"),
        ({"categorical": ["ratings"]}, 'Did you mean "rating"'),
    ],
)
def test_preparation_must_fit_the_data(preparation, message):
    with pytest.raises(UsageError, match=message):
        fit("ols", RATINGS, [0.1, 0.2, 0.5, 0.9] * 25, preparation=preparation)


@pytest.mark.parametrize("name", ["ols", "lookup", "fractional_logit"])
def test_rare_categories_share_a_level_with_new_ones(name):
    frame = pd.DataFrame({"industry": ["farms"] * 500 + ["shops"] * 494 + ["oil"] * 3 + ["film"] * 3})
    model = reloaded(fit(name, frame, [0.2] * 500 + [0.8] * 494 + [0.3] * 3 + [0.5] * 3).model_)
    prediction = model.assess(pd.DataFrame({"industry": ["oil", "film", "ships", "farms"]}))
    assert prediction.values == pytest.approx([0.4, 0.4, 0.4, 0.2])
    assert prediction.unseen["industry"].tolist() == [False, False, True, False]
    assert "(film, oil)" in model.describe()


def test_a_single_rare_category_does_not_lend_its_low_lgd_to_new_ones():
    frame = pd.DataFrame({"collateral": ["none"] * 500 + ["plant"] * 497 + ["cash"] * 3})
    estimator = fit("lookup", frame, [0.8] * 500 + [0.4] * 497 + [0.0] * 3)
    assert estimator.predict(pd.DataFrame({"collateral": ["cash", "ships"]})) == pytest.approx([0, 0.8])


@pytest.mark.parametrize("name", ["ols", "regression_tree", "boosting"])
def test_thousands_of_categories_are_cut_to_the_most_frequent(name):
    towns = np.concatenate([np.arange(2_000), np.zeros(500, dtype=int)])
    frame, options = pd.DataFrame({"town": towns}), {"categorical": ["town"], "min_category_cases": 1}
    estimator = fit(name, frame, np.where(towns == 0, 0.9, 0.2), preparation=options)
    assert len(estimator.model_.inputs.levels("town")) == 100
    assert estimator.predict(pd.DataFrame({"town": [0, 1999]})) == pytest.approx([0.9, 0.2], abs=0.01)


def test_too_wide_a_matrix_is_refused_before_it_is_built():
    frame = pd.DataFrame({f"c{at}": [f"v{row % 100}" for row in range(1_000)] for at in range(21)})
    with pytest.raises(Blocked, match="2,079 columns"):
        fit("ols", frame, np.linspace(0, 1, 1_000))


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([f"{row / 7:.3f}" for row in range(60)], "number"),
        ([*(str(721100 + row) for row in range(59)), "None"], "category"),
        (["1", "2", "D"] * 20, "category"),
        ([True, False] * 30, "category"),
        (pd.array([1, 2, None] * 20, "Int64"), "number"),
        (pd.Categorical([1, 2, 3] * 20), "category"),
    ],
)
def test_a_drivers_kind_follows_from_its_values(values, kind):
    assert fit("ols", pd.DataFrame({"x": values}), np.linspace(0, 1, 60)).model_.drivers == {"x": kind}


def test_an_empty_driver_is_left_out_and_a_rarely_empty_one_falls_back():
    frame, lgd = defaults(1_000)
    frame = frame.assign(nothing=np.nan, coverage=frame["coverage"].mask(frame.index < 2))
    estimator = fit("ols", frame, lgd)
    assert "nothing" not in estimator.model_.drivers
    assert [note.split()[0] for note in estimator.notes_] == ["coverage", "nothing"]
    assert estimator.model_.assess(frame).missing["coverage"].sum() == 2


@pytest.mark.parametrize("name", ["ols", "knn", "regression_tree"])
def test_forward_selection_keeps_the_drivers_that_matter(name):
    estimator = fit(name, *defaults(600), preparation={"forward_selection": True})
    assert set(estimator.model_.drivers) == {"coverage", "collateral"}
    assert "Forward selection kept coverage, collateral." in estimator.notes_
