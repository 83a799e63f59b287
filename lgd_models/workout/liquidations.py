"""What the items of collateral fetched, from the cash flows that name them."""

import numpy as np
import pandas as pd

from lgd_models.workout.calendar import add_months, as_days
from lgd_models.workout.realised import Realised

SETTLED_AFTER_MONTHS = 12
LARGEST_RATE = 2.0
"""An item that fetches more than twice its value was wrongly valued, and counts as twice."""


def liquidations(realised: Realised) -> tuple[pd.DataFrame, dict[str, int]]:
    """A row for each item that was sold, and the counts of those left out, by reason.

    The columns are workout, collateral_type, last_flow and `rate`: the item's recoveries less its costs,
    discounted to the default, over its value before default.
    """
    flows = realised.flows
    flows = flows[flows["collateral_type"].notna() & flows["kind"].isin(["recovery", "cost"])]
    flows = flows.assign(
        proceeds=flows["share"] * realised.workouts["ead_at_default"].to_numpy()[flows["workout"]],
        sold=flows["kind"] == "recovery",
        value=flows["collateral_value"].where(flows["collateral_value"] > 0),
        collateral_id=flows["collateral_id"].fillna(""),
    )
    key = ["workout", "collateral_type", "collateral_id"]
    # Each instalment repeats its item's value. With no identifier, other values are other items.
    flows["value"] = flows["value"].mask(flows.duplicated([*key, "value"]))
    grouped = flows.groupby(key)
    items = grouped.agg(
        proceeds=("proceeds", "sum"),
        sold=("sold", "any"),
        last_flow=("date", "max"),
        value=("value", "first"),
    ).reset_index()
    items["value"] = np.where(items["collateral_id"] == "", grouped["value"].sum(min_count=1), items["value"])
    is_open = realised.workouts["status"].to_numpy()[items["workout"]] == "open"
    recent = add_months(as_days(items["last_flow"]), SETTLED_AFTER_MONTHS) > realised.as_of
    unsettled = ~items["sold"] | (is_open & recent)
    unvalued = items["value"].isna() & ~unsettled
    counts = {
        "not sold, or still being sold": unsettled.sum(),
        "with no usable collateral_value": unvalued.sum(),
    }
    items = items.assign(rate=(items["proceeds"] / items["value"]).clip(upper=LARGEST_RATE))
    return (
        items.loc[~unsettled & ~unvalued, ["workout", "collateral_type", "last_flow", "rate"]],
        {reason: int(count) for reason, count in counts.items() if count},
    )
