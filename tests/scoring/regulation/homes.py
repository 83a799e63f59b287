"""Homes whose model predicts 0, so that every LGD is a floor or a foundation LGD."""

import shutil
import tomllib
from pathlib import Path

import pandas as pd
import tomli_w

from tests.bank import DAY, Bank, merged

CASES = Path(__file__).parent / "cases"
POLICY = tomllib.loads((CASES / "policy.toml").read_text())
REGIMES = ["basel", "eu", "uk"]
PARTS = [
    "secured_financial",
    "secured_receivables",
    "secured_real_estate",
    "secured_other_physical",
    "unsecured",
]


class RegimeBank(Bank):
    """Starts with the book of worked cases."""

    def __init__(self, folder, warehouse_url="sqlite:///warehouse.db", day=DAY):
        super().__init__(folder, warehouse_url)
        shutil.copy(CASES / "model.json", self.folder)
        shutil.copytree(CASES / "feeds", self.folder / "feeds" / day, dirs_exist_ok=True)
        self.configure(warehouse={"protection": True}, quality={"max_bad_share": 1.0})

    def register(self, regime, name="main", **policy):
        (self.folder / "own.toml").write_text(tomli_w.dumps(merged(POLICY, {"regime": regime, **policy})))
        said = self.lgd(
            "model", "register", "model.json", "--name", name, "--policy", "own.toml", "--by", "author"
        )
        return said.out.split()[1].rstrip(".")

    def under(self, regime, name="main", start="2020-01-01", **policy):
        self.lgd(
            "model", "approve", self.register(regime, name, **policy), "--by", "approver", "--from", start
        )
        return self

    def deliver(self, day=DAY, **feeds):
        """Each feed is a list of rows, which need only have the columns that they fill."""
        for name, rows in feeds.items():
            if rows:
                self.write(name, pd.DataFrame(rows, dtype=object).to_csv(index=False), day)
            else:
                self.configure(feeds={name: None})

    def capital(self, day=DAY):
        return self.lgd("export", "--as-of", day, "--capital").table().set_index("exposure_id")

    def protection(self, day=DAY):
        names = [
            "exposure_id",
            "kind",
            "protection_id",
            "type",
            "value",
            "haircut",
            "maturity_factor",
            "covered",
            "reason",
            "used",
        ]
        rows = self.sql(f"select {', '.join(names)} from lgd_protection where as_of_date = '{day}'")
        return pd.DataFrame(rows, columns=names)

    def found(self, day=DAY):
        issues = self.issues(day).fillna({"key": ""})
        return set(zip(issues["key"], issues["rule"], issues["consequence"], strict=True))


def expected():
    return pd.read_csv(CASES / "expected.csv").set_index("exposure_id")


def loan(name, kind="large_corporate", **more):
    return {"exposure_id": name, "exposure_class": kind, "ead": 100, "maturity_years": 5, **more}


def item(name, kind="cash", **more):
    return {"collateral_id": name, "exposure_id": name, "collateral_type": kind, "market_value": 100, **more}


def guarantee(name, guarantor="sovereign", **more):
    return {"guarantee_id": name, "exposure_id": name, "guarantor_class": guarantor, "amount": 100, **more}
