"""Bucket values from long-run averages, with legal risk counted once."""

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from lgd_models.scoring.policy import MAX_LGD, AddOn, Buckets, Policy
from lgd_models.values import Floats, Ints, Mask, column_named, name_key, rounded

MIN_DEFAULTS = 20
"""An average of fewer defaults than this sets no figure of a policy."""
TOLERANCE = 0.005
"""How far the legal-risk add-ons may hold a bucket's mean best estimate from its long-run average."""

TENTHS = Buckets(
    bounds=[step / 10 for step in range(1, 11)], values=[*((2 * step + 1) / 20 for step in range(10)), 1.0]
)


def rounded_up(value: float) -> float:
    """To four decimals, upwards, so that rounding takes no figure under what it must reach."""
    return float(np.ceil(round(value * 1e4, 6)) / 1e4) + 0.0


def bucket_table(buckets: Buckets, predicted: Floats, realised: Floats) -> pd.DataFrame:
    """For each bucket: its edges, its defaults, their mean prediction and long-run average, and its value."""
    cases = pd.DataFrame({"predicted": predicted, "average": np.maximum(realised, 0)})
    groups = cases.groupby(buckets.numbers(predicted))
    table = groups.mean().reindex(range(len(buckets.values)))
    table.insert(0, "defaults", groups.size().reindex(table.index, fill_value=0))
    table.insert(0, "under", [*buckets.bounds, np.nan])
    table.insert(0, "start", [np.nan, *buckets.bounds])
    return table.assign(value=buckets.values).reset_index(drop=True)


def means_by(number: Ints, values: Floats, count: int) -> Floats:
    """The mean of `values` in each of so many buckets, and NaN in an empty one."""
    return np.asarray(pd.Series(values).groupby(number).mean().reindex(range(count)), dtype=np.float64)


def bucket_values(table: pd.DataFrame, legal_risk: Floats | float = 0.0) -> Floats:
    """Each bucket's long-run average, less the mean legal-risk add-on that a night will put on top of it.

    It is pooled with its neighbours' where it would fall as predictions rise. A bucket with too few
    defaults keeps its value, held between those of the measured buckets around it.
    """
    measured = table.assign(net=table["average"] - legal_risk)[table["defaults"] >= MIN_DEFAULTS]
    pooled = measured["net"].to_numpy()
    if len(measured):
        pooled = isotonic_regression(pooled, weights=measured["defaults"]).x.clip(min=0)
    known = pd.Series(pooled, measured.index, dtype="float64").reindex(table.index)
    values = table["value"].clip(lower=known.ffill(), upper=known.bfill())
    return np.asarray(values.clip(upper=MAX_LGD), dtype=np.float64)


def legal_risk_of(lookup: AddOn, drivers: pd.DataFrame) -> Floats:
    """Each past case's add-on. One whose driver is not known is taken to be like the others."""
    add_ons, known = lookup.of(drivers), _known(lookup, drivers)
    return np.where(known, add_ons, add_ons[known].mean()) if known.any() else add_ons


def legal_risk_once(
    policy: Policy, drivers: pd.DataFrame, features: list[str], table: pd.DataFrame, number: Ints, lgd: Floats
) -> tuple[AddOn, list[str]]:
    """The legal-risk add-ons that can stand on top of averages which include legal losses, and warnings.

    Only their differences are kept: as far as the losses do not refute them, and each bucket can still
    average what it lost.
    """
    given = policy.legal_risk
    if not any([given.default, *given.values.values()]):
        return given, []
    reads = {given.by, policy.legal_risk_score.by} if given.by == "legal_risk_score" else {given.by}
    if read := [name for name in features if name_key(name) in {name_key(each) for each in reads if each}]:
        return AddOn(default=0.0), [f"The model reads {read[0]}, so the legal-risk add-ons become 0."]
    known = _known(given, drivers)
    if known.sum() < MIN_DEFAULTS:
        return AddOn(default=0.0), [
            f"The defaults do not give {given.by}, so the legal-risk add-ons become 0: the averages include "
            "those losses. To keep the differences between countries, give each default its country."
        ]
    lowest = float(np.sort(given.of(drivers)[known])[MIN_DEFAULTS - 1])
    measured, gross = (table["defaults"] >= MIN_DEFAULTS).to_numpy(), bucket_values(table)
    add_ons = legal_risk_of(_reduced(given, lowest, 1.0), drivers)
    in_full = means_by(number, add_ons, len(table))
    borne_out = _share_borne_out(add_ons - in_full[number], lgd - table["average"].to_numpy()[number])
    for kept in np.linspace(borne_out, 0, 21):
        off = bucket_values(table, kept * in_full) + kept * in_full - gross
        if (np.abs(off[measured]) <= TOLERANCE).all():
            break
    said = {
        f"The legal-risk add-ons fall by {lowest:.2%}, which every average already includes.": lowest > 0,
        f"The legal-risk add-ons are cut to {kept:.0%} of their size: the losses do not bear out more.": kept
        < 1,
    }
    return _reduced(given, lowest, float(kept)), [text for text, applies in said.items() if applies]


def _share_borne_out(add_ons: Floats, losses: Floats) -> float:
    """1, or the slope of losses on add-ons if that is significantly less. Both are net of bucket means."""
    if rounded(np.ptp(add_ons)) == 0:
        return 1.0
    slope = float(add_ons @ losses / (add_ons @ add_ons))
    error = (losses - slope * add_ons).std() / np.linalg.norm(add_ons)
    return max(round(slope, 2), 0.0) if rounded(slope + 2 * error) < 1 else 1.0


def _known(lookup: AddOn, drivers: pd.DataFrame) -> Mask:
    if lookup.by is None:
        return np.ones(len(drivers), dtype=bool)
    column = column_named(drivers, lookup.by)
    return np.zeros(len(drivers), dtype=bool) if column is None else column.notna().to_numpy()


def _reduced(lookup: AddOn, less: float, share: float) -> AddOn:
    def reduced(value: float) -> float:
        return round(max(value - less, 0.0) * share, 6)

    values = {key: reduced(value) for key, value in lookup.values.items()}
    return AddOn(by=lookup.by, default=reduced(lookup.default), values=values)
