"""When a fall in risk-weighted assets makes a change of model a material one."""

from dataclasses import dataclass

from lgd_models.values import rounded

SOURCE = "Regulation (EU) 529/2014, Art. 4, in its 2015 version"
OVERALL_CUT, SCOPE_CUT = 0.015, 0.15


@dataclass(frozen=True)
class Materiality:
    """Changes in risk-weighted assets, as fractions. None where there were none before."""

    overall_change: float | None
    scope_change: float | None
    material: bool | None
    """Whether either falls by its threshold or more. None where the book has no risk weights."""
    overall_threshold: float = OVERALL_CUT
    scope_threshold: float = SCOPE_CUT
    source: str = SOURCE

    @classmethod
    def of(cls, overall: float | None, in_scope: float | None) -> "Materiality":
        cuts = ((overall, OVERALL_CUT), (in_scope, SCOPE_CUT))
        passed = any(rounded(change) <= -threshold for change, threshold in cuts if change is not None)
        return cls(overall, in_scope, None if overall is None else passed)
