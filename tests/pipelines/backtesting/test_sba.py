"""Real losses: a tree that learned from charge-offs up to 2007 meets the crisis. `-s` prints the table."""

import json

import pandas as pd
import pytest

from tests.bank import Bank

FEED = {
    "path": "charge_offs.csv",
    "columns": {
        "default_id": "LoanId",
        "exposure_id": "LoanId",
        "default_date": "ChargeOffDate",
        "ead_at_default": "GrossApproval",
        "loss": "GrossChargeOffAmount",
    },
    "constants": {"exposure_class": "corporate"},
}


@pytest.mark.system
def test_the_underestimate_of_the_crisis_years_shows(real_data, tmp_path):
    loans = pd.read_csv(real_data / "sba-504" / "loans.csv").query("GrossChargeOffAmount > 0")
    bank = Bank(tmp_path / "home")
    loans.to_csv(bank.folder / "charge_offs.csv", index=False)
    (bank.folder / "policy.toml").write_text("cap = 1.05\n")
    bank.configure(feeds={"defaults": FEED})
    options = "--estimator regression_tree --name sba --by author --as-of 2007-12-31"
    features = "ThirdPartyDollars,TermInMonths,BusinessType,DeliveryMethod,ProjectState"
    assert "on 349 cases" in bank.lgd("model", "train", *options.split(), "--features", features).out
    bank.lgd("model", "approve", "sba@1", "--by", "approver", "--from", "2008-01-01")

    charged_off = pd.to_datetime(loans.ChargeOffDate).dt.to_period("Q")
    rows = {}
    for quarter in pd.period_range("2008Q1", "2013Q4", freq="Q"):
        document = json.loads(bank.lgd("backtest", "--quarter", quarter, "--json").out)
        t = document["tests"][0]
        left_out = [int(row["case"]) for row in document["left_out"]]
        window = loans[charged_off.between(quarter - 3, quarter) & ~loans.LoanId.isin(left_out)]
        assert t["n"] == len(window) > 20 * len(left_out)
        assert t["value"] == pytest.approx((window.GrossChargeOffAmount / window.GrossApproval).mean())
        rows[str(quarter)] = {
            "verdict": document["verdict"],
            **{key: t[key] for key in ("n", "expected", "value", "light")},
        }
    table = pd.DataFrame(rows).T
    print(table)
    crisis = table.loc["2009Q4":"2012Q4"]
    assert set(crisis.verdict) == set(crisis.light) == {"red"}
    assert (crisis.value - crisis.expected).min() > 0.05
