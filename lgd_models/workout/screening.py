"""Which rows of the defaults and cashflows feeds can be used, and why the others cannot.

Both frames have the feed's columns, `row` (in the source) and `bad` (the row failed its suite, which has
reported it). The checks here are those that span rows, and those without which the arithmetic is undefined.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lgd_models.findings import Consequence
from lgd_models.values import Mask

KINDS = ("recovery", "guarantee_recovery", "cost", "drawing")
MANY = 20
"""So many rows that a share of them says something about the feed."""
MOSTLY = 0.8
OUTCOMES = ("cured", "written_off", "recovered")
COLLATERAL_COLUMNS = {"collateral_type": "str", "collateral_id": "str", "collateral_value": "float64"}
"""Those of a flow that came from an item of collateral. No LGD depends on them."""
FINDING_COLUMNS = ["feed", "row", "key", "column", "rule", "consequence", "said"]


@dataclass
class Findings:
    """Collects the findings on both feeds. A `message` ends a sentence that starts with the value."""

    frames: list[pd.DataFrame] = field(default_factory=list)

    def add(
        self,
        feed: str,
        rows: pd.DataFrame,
        column: str,
        rule: str,
        message: str,
        consequence: Consequence = "left_out",
    ) -> None:
        if len(rows):
            found = {"row": rows["row"], "key": rows["default_id"]}
            fixed = {"feed": feed, "column": column, "rule": rule, "consequence": consequence}
            self.frames.append(pd.DataFrame({**found, **fixed, "said": message})[FINDING_COLUMNS])

    def spoil(
        self, feed: str, frame: pd.DataFrame, wrong: Mask | pd.Series, column: str, rule: str, message: str
    ) -> None:
        """Marks rows of `frame` as bad, and reports those that were not yet."""
        self.add(feed, frame[wrong & ~frame["bad"]], column, rule, message)
        frame["bad"] |= wrong

    def frame(self) -> pd.DataFrame:
        if not self.frames:
            return pd.DataFrame(columns=FINDING_COLUMNS)
        return pd.concat(self.frames).sort_values(["feed", "row"], kind="stable", ignore_index=True)


def screen_defaults(defaults: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """One row for each default_id. Bad ones stay, marked, since they still void a cure."""
    defaults = defaults.copy()
    for column in ("default_id", "exposure_id", "default_date", "ead_at_default"):
        findings.spoil(
            "defaults", defaults, defaults[column].isna(), column, "required", "is empty. Fill it."
        )
    checks = {
        "ead_at_default": (defaults["ead_at_default"] <= 0, "is not a positive amount. Correct it."),
        "discount_rate": (defaults["discount_rate"] <= -1, "is not a rate. Correct it."),
        "outcome": (
            defaults["outcome"].notna() & ~defaults["outcome"].isin(OUTCOMES),
            f"is none of {', '.join(OUTCOMES)}. Map it under values.",
        ),
    }
    for column, (wrong, message) in checks.items():
        findings.spoil("defaults", defaults, wrong, column, "unusable", message)
    early = defaults["resolution_date"] < defaults["default_date"]
    message = "is before the default. Correct one of the dates."
    findings.spoil("defaults", defaults, early, "resolution_date", "resolution_before_default", message)
    return _once_each(defaults[defaults["default_id"].notna()], findings)


def _once_each(defaults: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    repeated = defaults[defaults["default_id"].duplicated(keep=False)]
    copies = repeated[repeated.drop(columns="row").duplicated()]
    findings.add("defaults", copies, "default_id", "duplicate", "is on the same row twice.", "counted_once")
    defaults = defaults.drop(copies.index)
    differing = defaults["default_id"].duplicated(keep=False)
    message = "is on rows that differ. Keep one of them."
    findings.spoil("defaults", defaults, differing, "default_id", "conflicting_rows", message)
    return defaults.sort_values(["default_date", "exposure_id"]).drop_duplicates("default_id")


def screen_flows(
    flows: pd.DataFrame, defaults: pd.DataFrame, as_of: np.datetime64, findings: Findings
) -> pd.DataFrame:
    """The flows of known defaults, with the bad ones marked. Those after the as-of date are not judged."""
    absent = {name: np.nan for name in COLLATERAL_COLUMNS if name not in flows}
    flows = flows.assign(**absent).astype(COLLATERAL_COLUMNS)
    due = ~(flows["date"] > as_of)
    for column in ("default_id", "date", "kind", "amount"):
        findings.spoil(
            "cashflows", flows, due & flows[column].isna(), column, "required", "is empty. Fill it."
        )
    message = f"is none of {', '.join(KINDS)}. Map it under values."
    findings.spoil("cashflows", flows, due & ~flows["kind"].isin(KINDS), "kind", "unusable", message)
    owner = pd.Index(defaults["default_id"]).get_indexer(flows["default_id"])
    message = "is not in the defaults feed. Add it there, or correct the identifier."
    findings.spoil("cashflows", flows, due & (owner < 0), "default_id", "unknown_default", message)
    flows, owner = flows.take(np.flatnonzero(owner >= 0)), owner[owner >= 0]
    if "currency" in flows:
        own = flows["currency"].astype("str")
        foreign = own.notna() & (own != defaults["currency"].astype("str").to_numpy()[owner])
        message = "is not the currency of its default. Convert the flow at the rate of its day."
        findings.spoil(
            "cashflows", flows, foreign & ~(flows["date"] > as_of), "currency", "currency", message
        )
    return flows


def reversed_kinds(flows: pd.DataFrame) -> pd.DataFrame:
    """The kinds of flow that are so often negative that the ledger's sign must be the other way round.

    The index is the kind, and the columns count its `flows` and the `negative` ones.
    """
    signed = flows[flows["amount"].notna() & (flows["amount"] != 0) & flows["kind"].isin(KINDS)]
    negative = (signed["amount"] < 0).groupby(signed["kind"].astype("str"))
    counts = pd.DataFrame({"flows": negative.size(), "negative": negative.sum()})
    return counts[(counts["flows"] >= MANY) & (counts["negative"] > MOSTLY * counts["flows"])]
