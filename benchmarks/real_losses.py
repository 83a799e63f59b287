"""The real losses that the benchmarks of accuracy share, and scikit-learn's own estimators as yardsticks."""

import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor


def sba_charge_offs(file):
    """The drivers, the LGDs and their dates."""
    # A charge-off of 0 is a missing amount, not a cure.
    loans = pd.read_csv(file, dtype={"NaicsCode": "str"}).query("GrossChargeOffAmount > 0")
    numbers = ["GrossApproval", "ThirdPartyDollars", "TermInMonths", "ApprovalFiscalYear"]
    categories = ["ProjectState", "DeliveryMethod", "BusinessType", "Sector"]
    drivers = loans.assign(Sector=loans["NaicsCode"].str[:2])[numbers + categories]
    return (
        drivers,
        (loans["GrossChargeOffAmount"] / loans["GrossApproval"]).to_numpy(),
        loans["ChargeOffDate"],
    )


def bank_failures(file):
    banks = pd.read_csv(file, parse_dates=["FAILDATE"]).dropna(subset=["COST", "QBFASSET"])
    banks = banks.assign(year=banks["FAILDATE"].dt.year, deposit_share=banks["QBFDEP"] / banks["QBFASSET"])
    drivers = banks[["QBFASSET", "deposit_share", "year", "STATE", "CHCLASS1", "SAVR"]]
    return drivers, (banks["COST"] / banks["QBFASSET"]).clip(0, 1).to_numpy(), banks["FAILDATE"]


def yardsticks():
    grid = {"max_depth": [2, 3, 4, 6, 8], "min_samples_leaf": [20, 50, 100]}
    folds = KFold(3, shuffle=True, random_state=0)
    models = {
        "OLS": LinearRegression(),
        "tuned CART": GridSearchCV(
            DecisionTreeRegressor(random_state=0), grid, scoring="neg_mean_squared_error", cv=folds
        ),
        "random forest": RandomForestRegressor(200, min_samples_leaf=5, max_features=0.33, random_state=0),
        "boosting": HistGradientBoostingRegressor(learning_rate=0.05, max_depth=4, random_state=0),
    }
    encoding = make_column_transformer(
        (make_pipeline(SimpleImputer(), StandardScaler()), make_column_selector(dtype_include="number")),
        remainder=OneHotEncoder(handle_unknown="ignore", sparse_output=False),
    )
    return {f"scikit-learn {name}": make_pipeline(encoding, model) for name, model in models.items()}
