"""[quality]: how much bad data, and how much change, a night may have."""

from typing import Literal

from pydantic import Field

from lgd_models.config.documents import Section


class QualitySettings(Section):
    max_bad_share: float = Field(default=0.05, ge=0, le=1)
    """The share of EAD, or of a feed's rows, that may be unusable before the night is blocked."""
    max_change: float = Field(default=0.25, ge=0)
    """How far a total may move from the previous date before the night is blocked.

    The limits of the other gates between two dates scale with it. From 1 up, those gates only alert.
    """
    max_valuation_age_months: int = Field(default=36, ge=1, le=1200)
    """An item whose valuation is older is flagged. It still counts."""
    trusted_rates: list[str] = []
    """Currencies whose exchange rate is taken as it is, however far it moved."""
    alert_lgd_move: float = Field(default=0.02, ge=0)
    """A larger move of the EAD-weighted LGD from the previous date sends an alert."""
    credit_balances: Literal["fallback", "zero"] = "fallback"
    """What a negative EAD gets: the fallback LGD and a finding, or, with "zero", a score as an EAD of 0."""
