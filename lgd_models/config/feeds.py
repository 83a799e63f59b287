"""[feeds.NAME]: where a feed comes from and how its columns map to ours."""

from typing import Literal

from lgd_models.config.documents import Section

FeedName = Literal[
    "exposures", "collateral", "guarantees", "fx_rates", "overrides", "defaults", "cashflows", "macro"
]
Scalar = str | int | float | bool


class FeedSettings(Section):
    path: str | None = None
    url: str | None = None
    query: str | None = None
    columns: dict[str, str] = {}
    constants: dict[str, Scalar] = {}
    values: dict[str, dict[str, Scalar]] = {}
    where: dict[str, list[Scalar]] = {}
    mode: Literal["snapshot", "delta"] = "snapshot"
