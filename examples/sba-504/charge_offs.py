"""Writes charge_offs.csv: the loans that were charged off, each with the share of its approval that was."""

import pandas as pd

loans = pd.read_csv("data/loans.csv", dtype="str", keep_default_na=False)
ratio = loans["GrossChargeOffAmount"].astype(float) / loans["GrossApproval"].astype(float)
# A charge-off of 0 is an amount that was not recorded, and not a cure.
known = (loans["LoanStatus"] == "CHGOFF") & (ratio > 0)
loans.assign(charge_off_ratio=ratio)[known].to_csv("charge_offs.csv", index=False)
