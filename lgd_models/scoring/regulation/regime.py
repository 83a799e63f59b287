"""What a regime has to say. Each is one table of this shape, and one engine reads them all."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Generic, Literal, TypeVar

ExposureClass = Literal[
    "corporate",
    "large_corporate",
    "financial_corporate",
    "institution",
    "sovereign",
    "public_sector",
    "retail_mortgage",
    "retail_qrre",
    "retail_other",
]
RETAIL = ("retail_mortgage", "retail_qrre", "retail_other")
CORPORATES = ("corporate", "large_corporate", "financial_corporate")
CLASSES_UNDER_REGIME = ("financial_corporate", "public_sector")
"""A policy with no regime does not know these."""

BaselClass = Literal["financial", "receivables", "real_estate", "other_physical", "ineligible"]
# CRE32.14 prescribes no order among the types of collateral, so this one is a choice.
COVER_ORDER = ("financial", "receivables", "real_estate", "other_physical")

TREATMENT_CLASSES = {
    "covered_bond": ("institution",),
    "specialised_lending": CORPORATES,
    "purchased_senior": CORPORATES,
    "purchased_subordinated": CORPORATES,
    "dilution": CORPORATES,
}
"""The classes that can have each treatment."""
SENIOR_TREATMENTS = ("covered_bond", "purchased_senior")

DAYS_IN_YEAR = 365

V_co = TypeVar("V_co", covariant=True)
Fractions = Mapping[str, float]


@dataclass(frozen=True)
class Cited(Generic[V_co]):
    """A figure or a table, with the article that a validator can hold it against."""

    value: V_co
    source: str


@dataclass(frozen=True)
class Transition:
    """A factor that holds up to and including each year, and is 1 afterwards."""

    until: Mapping[int, float]

    def on(self, day: date) -> float:
        return next((factor for year, factor in sorted(self.until.items()) if day.year <= year), 1.0)


@dataclass(frozen=True)
class SupervisoryHaircuts:
    """For a liquidation within `table_days`, with daily revaluation."""

    flat: Fractions
    """By instrument."""
    debt: Mapping[str, Mapping[int, tuple[float, ...]]]
    """By instrument and quality step: a figure for each band. Any other step is ineligible."""
    band_edges: tuple[float, ...]
    """Remaining years, each edge included in the band below it."""
    table_days: int
    liquidation_days: int
    """Of secured lending, to which the table is scaled."""


@dataclass(frozen=True)
class MaturityMismatch:
    """In years, for protection that ends before its exposure."""

    least_left: float
    least_term: float
    horizon: float


@dataclass(frozen=True)
class SalesLimit:
    amount: float
    currency: str
    exempt_treatments: tuple[str, ...] = ()


@dataclass(frozen=True)
class Regime:
    name: str

    counts_undrawn: Cited[bool]
    """Whether protection is set against drawn and undrawn amounts in full, rather than against the EAD."""

    mismatch: Cited[MaturityMismatch]
    haircuts: Cited[SupervisoryHaircuts]
    collateral_currency_haircut: Cited[float]
    """At the days of `haircuts`, and scaled as they are."""
    leased_haircut_factor: Cited[Transition]
    eligible_collateral: Cited[tuple[str, ...]]
    guarantors: Cited[tuple[str, ...]]
    """The eligible classes, unless a policy lists its own."""
    guarantee_currency_haircut: Cited[float]

    foundation_classes: Cited[tuple[str, ...]]
    foundation_treatments: Cited[tuple[str, ...]]
    sales_limit: Cited[SalesLimit]
    """Above it, a corporate may not have an own estimate."""
    senior_lgd: Cited[Fractions]
    subordinated_lgd: Cited[float]
    treatment_lgd: Cited[Fractions]
    secured_lgd: Cited[Fractions]

    unsecured_floor: Cited[Fractions]
    secured_floor: Cited[Fractions]
    flat_floor: Cited[Fractions]
    """Collateral does not lower these."""
    exempts_sovereign_cover: Cited[bool]
    """Whether the part that a sovereign guarantees has no floor."""
    specialised_floor_factor: Cited[Transition]
