"""The Basel LGD floors and the foundation LGDs: both are averages over an exposure's parts (CRE32.17)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lgd_models.scoring.groups import mapped
from lgd_models.scoring.policy import Policy
from lgd_models.scoring.regulation import basel
from lgd_models.values import Floats


def lgd_floor(
    drivers: pd.DataFrame, cover: Mapping[str, Floats], by_sovereign: Floats, policy: Policy
) -> Floats:
    """The part that a sovereign guarantees is taken off first, and has no floor."""
    if policy.floors == "none":
        return np.zeros(len(drivers))
    ead = drivers["ead"].to_numpy()
    unsecured = mapped(drivers["exposure_class"], basel.UNSECURED_FLOOR | basel.FLAT_FLOOR)
    flat = drivers["exposure_class"].isin(basel.FLAT_FLOOR).to_numpy()
    counted = {name: np.where(flat, 0.0, amounts) for name, amounts in cover.items()}
    floor = _blend(ead, ead - by_sovereign, counted, basel.SECURED_FLOOR, unsecured)
    return floor if policy.floor_defaulted else np.where(drivers["defaulted"], 0.0, floor)


def foundation_lgd(drivers: pd.DataFrame, cover: Mapping[str, Floats]) -> Floats:
    """Over the whole EAD, whatever is guaranteed: guarantees act on the risk weight instead."""
    ead = drivers["ead"].to_numpy()
    senior = mapped(drivers["exposure_class"], basel.SENIOR_FOUNDATION_LGD)
    unsecured = np.where(drivers["seniority"] == "senior", senior, basel.SUBORDINATED_FOUNDATION_LGD)
    return _blend(ead, ead, cover, basel.SECURED_FOUNDATION_LGD, unsecured)


def _blend(
    ead: Floats,
    to_cover: Floats,
    cover: Mapping[str, Floats],
    secured: Mapping[str, float],
    unsecured: Floats,
) -> Floats:
    whole = np.where(ead > 0, ead, 1.0)
    average = np.zeros(len(ead))
    for name in basel.COVER_ORDER:
        part = np.minimum(cover[name], to_cover)
        average += part / whole * secured[name]
        to_cover = to_cover - part
    return np.where(ead > 0, average + to_cover / whole * unsecured, unsecured)
