"""The LGD floors and the foundation LGDs: both are averages over an exposure's parts (CRE32.17)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lgd_models.scoring.book import Book
from lgd_models.scoring.cover import ExposureCover
from lgd_models.scoring.groups import mapped
from lgd_models.scoring.policy import Policy
from lgd_models.scoring.regulation.basel import BASEL
from lgd_models.values import Floats, Mask


@dataclass(frozen=True)
class PartedLgd:
    """For each part, its share of every exposure's value and its LGD.

    The parts are "sovereign" (guaranteed by one), the classes of collateral, and "unsecured".
    """

    shares: dict[str, Floats]
    lgds: dict[str, Floats]

    @property
    def average(self) -> Floats:
        return np.asarray(sum(self.shares[part] * self.lgds[part] for part in self.shares))


def is_foundation(classes: pd.Series, treatment: pd.Series, policy: Policy) -> Mask:
    """Those that take a supervisory LGD instead of the model's."""
    found = classes.isin(policy.foundation_classes)
    if regime := policy.rules:
        found |= classes.isin(regime.foundation_classes.value)
        found |= treatment.isin(regime.foundation_treatments.value)
    return np.asarray(found)


def floor_parts(book: Book, policy: Policy, cover: ExposureCover) -> PartedLgd:
    """The part that a sovereign guarantees is taken off first, where the regime gives it no floor."""
    regime, classes = policy.rules or BASEL, book.exposures["exposure_class"]
    unsecured = mapped(classes, {**regime.unsecured_floor.value, **regime.flat_floor.value})
    flat = classes.isin(regime.flat_floor.value).to_numpy()
    exempt = cover.by_sovereign * regime.exempts_sovereign_cover.value
    amounts = {"sovereign": exempt, **cover.parts(less=exempt, secured=~flat)}
    parted = _parted(cover, amounts, {"sovereign": 0.0, **regime.secured_floor.value}, unsecured)
    specialised = (book.regime_columns["treatment"] == "specialised_lending").to_numpy()
    factor = np.where(specialised, regime.specialised_floor_factor.value.on(book.as_of), 1.0)
    return PartedLgd(parted.shares, {part: lgd * factor for part, lgd in parted.lgds.items()})


def has_floor(in_default: Mask, policy: Policy) -> Mask:
    return np.asarray((policy.floors != "none") & (policy.floor_defaulted | ~in_default))


def foundation_parts(book: Book, policy: Policy, cover: ExposureCover) -> PartedLgd:
    """Over the whole exposure value, whatever is guaranteed: guarantees act on the risk weight instead."""
    regime, exposures = policy.rules or BASEL, book.exposures
    senior = mapped(exposures["exposure_class"], regime.senior_lgd.value)
    unsecured = np.where(exposures["seniority"] == "senior", senior, regime.subordinated_lgd.value)
    if policy.rules:
        of_treatment = mapped(book.regime_columns["treatment"], regime.treatment_lgd.value)
        unsecured = np.where(np.isnan(of_treatment), unsecured, of_treatment)
    return _parted(cover, cover.parts(), regime.secured_lgd.value, unsecured)


def _parted(
    cover: ExposureCover, amounts: Mapping[str, Floats], secured: Mapping[str, float], unsecured: Floats
) -> PartedLgd:
    """A secured part never takes more than the unsecured figure. An exposure of 0 is all unsecured."""
    something = cover.exposure_value > 0
    whole = np.where(something, cover.exposure_value, 1.0)
    shares = {part: np.where(something, amounts[part] / whole, part == "unsecured") for part in amounts}
    lgds = {part: np.minimum(secured[part], unsecured) for part in amounts if part != "unsecured"}
    return PartedLgd(shares, lgds | {"unsecured": unsecured})
