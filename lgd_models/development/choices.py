"""What a calibration is given besides its defaults."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from lgd_models.development.grading import MAX_GRADES
from lgd_models.errors import UsageError


@dataclass(frozen=True)
class Choices:
    """What the modeller decides, and the data cannot."""

    downturn_years: tuple[int, ...] = ()
    margin_a: float = 0.0
    margin_b: float = 0.0
    confidence: float = 0.9
    factor_by: str | None = None
    seed: int = 0
    grades: int | None = None
    """How many grades to propose bounds for. With None, the policy's bounds stay."""
    recovery_rates: bool = False

    def __post_init__(self) -> None:
        if not (self.margin_a >= 0 and self.margin_b >= 0 and self.margin_a + self.margin_b < 1):
            raise UsageError("--margin-a and --margin-b are fractions from 0. For 2 points, write 0.02.")
        if not 0.5 <= self.confidence < 1:
            raise UsageError("--confidence is a fraction from 0.5 to under 1. For 90%, write 0.9.")
        if self.grades is not None and not 1 <= self.grades <= MAX_GRADES:
            raise UsageError(f"--grades is a number of grades. Give one from 1 to {MAX_GRADES}.")


@dataclass(frozen=True)
class Economy:
    """What the macro feed says of downturns."""

    worst_years: Mapping[str, list[int]] = field(default_factory=dict)
    """Those of each series."""
    on_downturn_date: Mapping[str, float] | None = None
    """The model's macro drivers on the day that the modeller named, if any."""

    @property
    def years(self) -> tuple[int, ...]:
        return tuple(sorted({year for years in self.worst_years.values() for year in years}))
