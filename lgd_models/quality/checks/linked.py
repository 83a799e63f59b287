"""What the check of a feed that is linked to exposures goes by, and what it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from lgd_models.config.quality import QualitySettings
from lgd_models.quality.checks.exposures import Roster
from lgd_models.quality.checks.rates import Rates
from lgd_models.quality.checks.rows import Recognised
from lgd_models.quality.totals import Sums
from lgd_models.scoring.book import Scorer
from lgd_models.values import Ints


@dataclass(frozen=True)
class Linking:
    roster: Roster
    rates: Rates
    versions: Sequence[Scorer]
    as_of: date
    quality: QualitySettings


@dataclass(frozen=True)
class CheckedFeed:
    counted: Recognised
    sums: Sums = field(default_factory=dict)
    ratios: dict[float, int] = field(default_factory=dict)
    """Of its amounts to their exposures' EAD."""
    set_aside: Recognised | None = None
    """Protection of a known exposure that counts nowhere."""
    spoiled: Ints = field(default_factory=lambda: np.array([], dtype=np.intp))
    """The positions of the exposures that fall back because of this feed."""
