"""The columns of a score, in the order of the views. Tables, loading, export and replay all go by this list.

A new column is an entry here, the rule that works it out, and a migration that adds it to the warehouse.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class ScoreColumn:
    type: Literal["number", "flag", "text", "code"]
    repeats: bool = False
    """It has few values, so the warehouse stores each combination of such columns once."""
    of_model: bool = False
    """It is empty where no model scored."""


_NUMBER, _TEXT, _CODE = ScoreColumn("number"), ScoreColumn("text"), ScoreColumn("code", repeats=True)
_STEP = ScoreColumn("number", of_model=True)

RELEASED = {
    "exposure_id": _TEXT,
    "obligor_id": _TEXT,
    "exposure_class": _CODE,
    "method": _CODE,
    "model_version": _CODE,
    "defaulted": ScoreColumn("flag", repeats=True),
    "ead": _NUMBER,
    "guaranteed": _NUMBER,
    "net_collateral": _NUMBER,
    "coverage_ratio": _NUMBER,
    "collateral_type": _CODE,
    "legal_risk_score": ScoreColumn("number", repeats=True),
    "lgd_model": _STEP,
    "lgd_bucketed": _STEP,
    "addon_legal_risk": ScoreColumn("number", repeats=True, of_model=True),
    "lgd_best_estimate": _STEP,
    "addon_downturn": ScoreColumn("number", repeats=True, of_model=True),
    "addon_moc": ScoreColumn("number", repeats=True, of_model=True),
    "lgd_floor": _STEP,
    "lgd_final": _NUMBER,
    "elbe": _NUMBER,
    "expected_loss": _NUMBER,
    "risk_weight": _NUMBER,
}
"""Those of the lgd_scores views and of `lgd export`, which readers rely on and which never change."""

FOR_CAPITAL = {
    "source": _CODE,
    "regime": _CODE,
    "seniority": _CODE,
    "exposure_value": _NUMBER,
    "secured_financial": _NUMBER,
    "secured_receivables": _NUMBER,
    "secured_real_estate": _NUMBER,
    "secured_other_physical": _NUMBER,
    "unsecured": _NUMBER,
    "guaranteed_share": _NUMBER,
    "attributes": _TEXT,
}
"""Those that lgd_capital adds. A run from before a column was added has no figure for it."""

SCORE_COLUMNS = RELEASED | FOR_CAPITAL

PROTECTION_COLUMNS = {
    **dict.fromkeys(("exposure_id", "kind", "protection_id", "type"), _TEXT),
    **dict.fromkeys(("value", "haircut", "maturity_factor", "covered"), _NUMBER),
    "reason": _TEXT,
    "used": _NUMBER,
}
"""Those of lgd_protection."""
