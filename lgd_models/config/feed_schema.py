"""The feeds, and the columns that each may have."""

from dataclasses import dataclass
from typing import Literal

ColumnType = Literal["id", "text", "code", "number", "date"]

UPPER_CASE = frozenset({"currency", "country"})
FRACTIONS = frozenset({"pd", "lgd", "discount_rate", "guarantor_risk_weight"})
AMOUNTS = frozenset(
    {"ead", "facility_limit", "provision", "annual_sales", "market_value", "prior_liens", "amount"}
    | {"ead_at_default", "cured_amount", "loss", "collateral_value", "drawn", "undrawn"}
)
# Our own codes of several words, which are also known with no gap between them.
_CLASSES = (
    *("large_corporate", "financial_corporate", "public_sector"),
    *("retail_mortgage", "retail_qrre", "retail_other"),
)
PHRASES = {
    "exposure_class": _CLASSES,
    "guarantor_class": _CLASSES,
    "treatment": ("covered_bond", "specialised_lending", "purchased_senior", "purchased_subordinated"),
    "instrument": ("sovereign_debt", "other_debt", "main_index_equity", "listed_equity"),
    "seniority": ("subordinated_structural", "subordinated_contractual"),
    "outcome": ("written_off",),
    "kind": ("guarantee_recovery",),
}


@dataclass(frozen=True)
class Feed:
    """`key` names a row in findings. A delta replaces by `identity`, and a totals row sums `total`.

    A `dated` feed is the state on one day, rather than a history.
    """

    key: str
    columns: dict[str, ColumnType]
    required: tuple[str, ...]
    keeps_extras: bool = False
    identity: tuple[str, ...] = ()
    total: str | None = None
    dated: bool = True
    under_regime: tuple[str, ...] = ()
    """Those of `columns` that only a regime holds to its rules. Where none is in force, they never block."""

    @property
    def common_columns(self) -> dict[str, ColumnType]:
        """Those that are validated under every policy."""
        return {name: kind for name, kind in self.columns.items() if name not in self.under_regime}


FEEDS: dict[str, Feed] = {
    "exposures": Feed(
        key="exposure_id",
        columns={
            "exposure_id": "id",
            "ead": "number",
            "exposure_class": "code",
            "obligor_id": "id",
            "currency": "code",
            "country": "code",
            "counterparty_type": "code",
            "industry": "code",
            "seniority": "code",
            "facility_limit": "number",
            "rating": "code",
            "default_date": "date",
            "provision": "number",
            "pd": "number",
            "maturity_years": "number",
            "annual_sales": "number",
            "drawn": "number",
            "undrawn": "number",
            "maturity_date": "date",
            "treatment": "code",
        },
        under_regime=("drawn", "undrawn", "maturity_date", "treatment"),
        required=("exposure_id", "ead", "exposure_class"),
        keeps_extras=True,
        identity=("exposure_id",),
        total="ead",
    ),
    "collateral": Feed(
        key="collateral_id",
        columns={
            "collateral_id": "id",
            "exposure_id": "id",
            "collateral_type": "code",
            "market_value": "number",
            "prior_liens": "number",
            "currency": "code",
            "country": "code",
            "valuation_date": "date",
            "maturity_date": "date",
            "start_date": "date",
            "eligible": "code",
            "leased": "code",
            "instrument": "code",
            "quality_step": "code",
            "security_maturity_date": "date",
            "revaluation_days": "number",
        },
        under_regime=(
            *("maturity_date", "start_date", "eligible", "leased"),
            *("instrument", "quality_step", "security_maturity_date", "revaluation_days"),
        ),
        required=("collateral_id", "exposure_id", "collateral_type", "market_value"),
        identity=("collateral_id", "exposure_id"),
        total="market_value",
    ),
    "guarantees": Feed(
        key="guarantee_id",
        columns={
            "guarantee_id": "id",
            "exposure_id": "id",
            "amount": "number",
            "currency": "code",
            "guarantor_class": "code",
            "maturity_date": "date",
            "start_date": "date",
            "guarantor_risk_weight": "number",
        },
        under_regime=("maturity_date", "start_date", "guarantor_risk_weight"),
        required=("guarantee_id", "exposure_id", "amount"),
        identity=("guarantee_id",),
        total="amount",
    ),
    "fx_rates": Feed(
        key="currency",
        columns={"currency": "code", "rate": "number", "unit": "number"},
        required=("currency", "rate"),
    ),
    "overrides": Feed(
        key="exposure_id",
        columns={
            "exposure_id": "id",
            "lgd": "number",
            "reason": "text",
            "approved_by": "text",
            "expires": "date",
        },
        required=("exposure_id", "lgd", "reason", "approved_by", "expires"),
    ),
    "defaults": Feed(
        key="default_id",
        columns={
            "default_id": "id",
            "exposure_id": "id",
            "default_date": "date",
            "ead_at_default": "number",
            "obligor_id": "id",
            "currency": "code",
            "resolution_date": "date",
            "outcome": "code",
            "cured_amount": "number",
            "discount_rate": "number",
            "loss": "number",
        },
        required=("default_id", "exposure_id", "default_date", "ead_at_default"),
        keeps_extras=True,
        total="ead_at_default",
        dated=False,
    ),
    "cashflows": Feed(
        key="default_id",
        columns={
            "default_id": "id",
            "date": "date",
            "kind": "code",
            "amount": "number",
            "currency": "code",
            "collateral_type": "code",
            "collateral_value": "number",
            "collateral_id": "id",
        },
        required=("default_id", "date", "kind", "amount"),
        total="amount",
        dated=False,
    ),
    "macro": Feed(
        key="series",
        columns={"series": "code", "date": "date", "value": "number"},
        required=("series", "date", "value"),
        dated=False,
    ),
}

# A file named on the command line. Our columns have the kinds that they will have at night.
TABLE = Feed(
    key="",
    columns=FEEDS["defaults"].columns | FEEDS["exposures"].common_columns,
    required=(),
    keeps_extras=True,
    dated=False,
)
