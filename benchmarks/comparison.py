"""Compares the estimators on SBA 504 charge-offs: `python benchmarks/comparison.py FOLDER/sba-504/loans.csv`.

Beside ours stand scikit-learn's own OLS, tuned CART and boosting, on the same folds.
"""

import sys

import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from lgd_models.development.comparison import ComparedCases, predict_folds, scores
from lgd_models.development.folds import grouped_folds, time_folds
from lgd_models.estimators.catalogue import NAMES, make_estimator

NUMBERS = ["GrossApproval", "ThirdPartyDollars", "TermInMonths", "ApprovalFiscalYear"]
CATEGORIES = ["ProjectState", "DeliveryMethod", "BusinessType", "Sector"]
OURS = [*NAMES, "logit+ols", "tree+regression_tree", "ols+boosting", "auto"]


def yardsticks():
    grid = {"max_depth": [2, 3, 4, 6, 8], "min_samples_leaf": [20, 50, 100]}
    folds = KFold(3, shuffle=True, random_state=0)
    models = {
        "OLS": LinearRegression(),
        "tuned CART": GridSearchCV(
            DecisionTreeRegressor(random_state=0), grid, scoring="neg_mean_squared_error", cv=folds
        ),
        "boosting": HistGradientBoostingRegressor(learning_rate=0.05, max_depth=4, random_state=0),
    }
    encoding = make_column_transformer(
        (make_pipeline(SimpleImputer(), StandardScaler()), make_column_selector(dtype_include="number")),
        remainder=OneHotEncoder(handle_unknown="ignore", sparse_output=False),
    )
    return {f"scikit-learn {name}": make_pipeline(encoding, model) for name, model in models.items()}


def main(file, names):
    # A charge-off of 0 is a missing amount, not a cure.
    loans = pd.read_csv(file, dtype={"NaicsCode": "str"}).query("GrossChargeOffAmount > 0")
    drivers = loans.assign(Sector=loans["NaicsCode"].str[:2])[NUMBERS + CATEGORIES]
    cases = ComparedCases(drivers, (loans["GrossChargeOffAmount"] / loans["GrossApproval"]).to_numpy())
    estimators = {name: make_estimator(name) for name in names} | yardsticks()
    columns = {}
    for title, folds in (
        ("10-fold", grouped_folds(len(loans))),
        ("out of time", time_folds(loans["ChargeOffDate"])),
    ):
        table = scores(*predict_folds(estimators, cases, folds), cases, folds)
        for metric in ("rmse", "mae", "spearman"):
            columns[title, metric] = {score.estimator: score.metrics[metric] for score in table}
        print(title, [fold.label for fold in folds], [score.error for score in table if score.error])
    print(pd.DataFrame(columns).round(4).to_string())


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:] or OURS)
