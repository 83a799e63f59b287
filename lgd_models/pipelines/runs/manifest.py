"""What the steps of a run hand on: the manifest in its row, and a receipt for each scored shard."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from lgd_models.config.quality import QualitySettings
from lgd_models.feeds.extract import Extract
from lgd_models.quality.totals import Sums
from lgd_models.quality.validation import Validated

Totals = dict[str, int | float]
"""Counts stay whole numbers."""


class _HandedOn(BaseModel):
    model_config = ConfigDict(defer_build=True)


class Manifest(_HandedOn):
    """Each step adds its own fields. Those of steps that a run never reached are not stored."""

    files: dict[str, str] = {}
    """The SHA-256 of each file in the run's folder."""

    # From pull
    inputs: dict[str, str] = {}
    """All that decides whether a second run of the date is the same, under the words that name a change."""
    feeds: dict[str, Extract] = {}
    versions: list[str] = []
    quality: QualitySettings = Field(default_factory=QualitySettings)
    shard_rows: int = 0
    earlier_rates: dict[str, float] = {}
    keep: list[str] = []
    protection: bool = False

    # From validate
    validated: Validated | None = None
    bad_rows: dict[str, int] = {}

    # From audit
    totals: Totals = {}
    by_source: dict[str, Totals] = {}
    audited: bool = False
    scoring_seconds: float = 0.0

    def stored(self) -> dict[str, Any]:
        return self.model_dump(mode="json", include={"files", *self.model_fields_set})


class ShardRemark(_HandedOn):
    """A remark of scoring, on rows by their positions in the exposures feed."""

    rule: str
    version: str
    driver: str | None
    positions: list[int]


class AppliedOverrides(_HandedOn):
    """A list for each column of lgd_overrides."""

    lgd: list[float]
    reason: list[str]
    approved_by: list[str]
    exposure_id: list[str]
    expires: list[str]


class Receipt(_HandedOn):
    """What the audit needs to know of a shard's scores."""

    sha256: str
    protection_sha256: str | None = None
    totals: Sums
    by_source: dict[str, Sums] = {}
    changes: dict[int, str] = {}
    """The SHA-256 of what differs from each run that the shard was held against."""
    remarks: list[ShardRemark]
    overrides: AppliedOverrides
    ignored_overrides: list[int]
    """Positions in the overrides feed."""
    seconds: float
