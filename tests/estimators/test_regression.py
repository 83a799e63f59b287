"""The regressions against statsmodels, SciPy and their own definitions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from statsmodels.othermod.betareg import BetaModel

from lgd_models.errors import Blocked
from tests.estimators.books import defaults, fit

FRAME, LGD = defaults(400)
FRAME = FRAME.drop(columns="age")
OTHERS = sorted(set(FRAME["collateral"]) - {FRAME["collateral"].mode()[0]})
MATRIX = pd.DataFrame(
    {
        "(constant)": 1.0,
        **{f"[collateral is {value}]": (FRAME["collateral"] == value) * 1.0 for value in OTHERS},
        "coverage": FRAME["coverage"],
    }
)


def assert_equal_fits(estimator, reference, tolerance=1e-6):
    table = estimator.model_.formula.coefficients
    assert [row.term for row in table] == list(MATRIX)
    for ours, theirs in (("estimate", reference.params), ("std_error", reference.bse)):
        assert [getattr(row, ours) for row in table] == pytest.approx(list(theirs)[:4], rel=tolerance)
    assert [row.p_value for row in table] == pytest.approx(list(reference.pvalues)[:4], abs=tolerance)


def test_ols_and_its_robust_errors_equal_statsmodels():
    assert_equal_fits(fit("ols", FRAME, LGD), sm.OLS(LGD, MATRIX).fit(cov_type="HC0"))


def test_ols_predicts_the_raw_value_of_its_equation():
    far = FRAME.assign(coverage=FRAME["coverage"] + 10)
    reference = sm.OLS(LGD, MATRIX).fit().predict(MATRIX.assign(coverage=far["coverage"]))
    assert reference.max() < 0
    assert fit("ols", FRAME, LGD).predict(far) == pytest.approx(reference.to_numpy())


def test_errors_are_clustered_by_obligor():
    obligors = np.arange(400) // 4
    reference = sm.OLS(LGD, MATRIX).fit(
        cov_type="cluster", cov_kwds={"groups": obligors, "use_correction": False}
    )
    assert_equal_fits(fit("ols", FRAME, LGD, groups=obligors), reference)


@pytest.mark.parametrize("link", ["Logit", "LogLog", "Probit"])
def test_fractional_regression_and_its_wald_tests_equal_statsmodels(link):
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    reference = sm.GLM(LGD, MATRIX, family).fit(cov_type="HC0", tol=1e-13)
    estimator = fit(f"fractional_{link.lower()}", FRAME, LGD)
    assert_equal_fits(estimator, reference)
    assert estimator.predict(FRAME) == pytest.approx(reference.predict(), abs=1e-7)
    tests = {test.driver: (test.statistic, test.df) for test in estimator.model_.formula.wald_tests}
    for driver, rows in {"collateral": [1, 2], "coverage": [3], "(all drivers)": [1, 2, 3]}.items():
        statistic = reference.wald_test(np.eye(4)[rows], scalar=True).statistic
        assert tests[driver] == pytest.approx((statistic, len(rows)), rel=1e-5)


@pytest.mark.parametrize("inside", [True, False])
def test_beta_regression_equals_statsmodels(inside):
    given = LGD.clip(0.01, 0.99) if inside else LGD
    model = BetaModel(given if inside else (LGD * 399 + 0.5) / 400, MATRIX)
    reference = model.fit(model.fit(disp=0).params, method="newton", cov_type="HC0", disp=0)
    estimator = fit("beta", FRAME, given)
    assert_equal_fits(estimator, reference, 1e-5)
    assert estimator.predict(FRAME) == pytest.approx(reference.predict(), abs=1e-7)


def test_tobit_finds_the_peak_of_its_likelihood_and_predicts_the_censored_mean():
    def terms(at):
        latent = stats.norm(MATRIX.to_numpy() @ at[:4], at[4])
        return np.select([LGD == 0, LGD == 1], [latent.logcdf(0), latent.logsf(1)], latent.logpdf(LGD))

    bounds = [(None, None)] * 4 + [(0.01, None)]
    best = optimize.minimize(lambda at: -terms(at).sum(), [0.5, 0, 0, 0, 0.3], bounds=bounds, tol=1e-12).x
    estimator = fit("tobit", FRAME, LGD)
    table = estimator.model_.formula.coefficients
    assert [row.estimate for row in table] == pytest.approx(best[:4], abs=1e-4)
    scores = sm.tools.numdiff.approx_fprime(best, terms)
    bread = np.linalg.inv(sm.tools.numdiff.approx_hess(best, lambda at: terms(at).sum()))
    errors = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    assert [row.std_error for row in table] == pytest.approx(errors[:4], rel=1e-2)
    draws = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000) * best[4]
    means = (MATRIX.to_numpy()[:20] @ best[:4] + draws[:, None]).clip(0, 1).mean(axis=0)
    assert estimator.predict(FRAME[:20]) == pytest.approx(means, abs=1e-4)


def test_robust_regression_equals_statsmodels_and_shrugs_off_outliers():
    spoiled = np.where(np.arange(400) < 8, 30, LGD)
    estimates = [row.estimate for row in fit("robust", FRAME, spoiled).model_.formula.coefficients]
    assert estimates == pytest.approx(list(sm.RLM(spoiled, MATRIX).fit().params), abs=1e-4)
    assert estimates == pytest.approx(list(sm.OLS(LGD, MATRIX).fit().params), abs=0.05)


def test_ridge_shrinks_standardised_weights():
    x = FRAME[["coverage"]]
    plain = np.polyfit(x["coverage"], LGD, 1)[0]
    assert fit("ridge", x, LGD, alpha=400).model_.formula.coefficients[1].estimate == pytest.approx(plain / 2)


def test_beta_ols_transforms_there_and_back():
    lgd = LGD.clip(0.01, 0.99)
    a = lgd.mean() ** 2 * (1 - lgd.mean()) / lgd.var() - lgd.mean()
    beta = stats.beta(a, a * (1 / lgd.mean() - 1))
    score = sm.OLS(stats.norm.ppf(beta.cdf(lgd)), MATRIX).fit().predict()
    assert fit("beta_ols", FRAME, lgd).predict(FRAME) == pytest.approx(
        beta.ppf(stats.norm.cdf(score)), abs=1e-8
    )


@pytest.mark.parametrize(("power", "shape"), [(0, np.exp), (0.5, lambda x: (3 + x) ** 2 / 10)])
def test_box_cox_finds_the_power_that_makes_a_line(power, shape):
    lgd = shape(-FRAME["coverage"])
    estimator = fit("box_cox_ols", FRAME, lgd)
    assert estimator.model_.formula.keys.link.parameters["power"] == power
    assert estimator.predict(FRAME) == pytest.approx(lgd.to_numpy())


@pytest.mark.parametrize("name", ["fractional_logit", "fractional_loglog", "fractional_probit", "tobit"])
def test_a_category_with_no_losses_predicts_none(name):
    cash = (FRAME["collateral"] == "cash").to_numpy()
    predicted = fit(name, FRAME, np.where(cash, 0, LGD)).predict(FRAME)
    assert predicted[cash].max() < 1e-4
    assert predicted[~cash].mean() == pytest.approx(LGD[~cash].mean(), abs=0.01)


@pytest.mark.parametrize("name", ["fractional_logit", "beta", "beta_ols", "tobit"])
def test_methods_for_fractions_cut_a_little_and_refuse_percentages(name):
    assert f"{(LGD > 1 / 1.1).sum()} of 400" in fit(name, FRAME, LGD * 1.1).notes_[0]
    with pytest.raises(Blocked, match="not percentages"):
        fit(name, FRAME, LGD * 100)


def test_a_method_that_misses_the_mean_says_so():
    lgd = np.where(FRAME["coverage"] * 1e4 % 10 < 2, 0.9, 0.02)
    assert "calibrate it" in fit("robust", FRAME, lgd).notes_[-1]
    assert fit("ols", FRAME, lgd).notes_ == []


def test_a_repeated_driver_is_left_out_by_name():
    estimator = fit("ols", FRAME.assign(percent=100 * FRAME["coverage"]), LGD)
    assert "percent" in estimator.notes_[0] and "percent" not in estimator.model_.drivers
