"""The feeds, and the columns that each may have."""

from dataclasses import dataclass
from typing import Literal

ColumnType = Literal["id", "text", "code", "number", "date"]

UPPER_CASE = frozenset({"currency", "country"})
FRACTIONS = frozenset({"pd", "lgd", "discount_rate"})
AMOUNTS = frozenset(
    {"ead", "facility_limit", "provision", "annual_sales", "market_value", "prior_liens", "amount"}
    | {"ead_at_default", "cured_amount", "loss", "collateral_value"}
)
# Our own codes of several words, which are also known with no gap between them.
PHRASES = {
    "exposure_class": ("large_corporate", "retail_mortgage", "retail_qrre", "retail_other"),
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
        },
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
        },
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
        },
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
    columns=FEEDS["defaults"].columns | FEEDS["exposures"].columns,
    required=(),
    keeps_extras=True,
    dated=False,
)
