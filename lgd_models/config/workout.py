"""[workout]: how realised LGD is measured."""

from pydantic import Field, field_validator

from lgd_models.config.documents import Section


class WorkoutSettings(Section):
    discount_rate: float | None = Field(default=None, ge=0)
    indirect_cost: float = Field(default=0.0, ge=0)
    max_recovery_months: int | None = Field(default=None, ge=1, le=1200)
    drawings_in_ccf: bool = False
    known_later: list[str] = []

    @field_validator("discount_rate", "indirect_cost")
    @classmethod
    def _a_fraction(cls, value: float | None) -> float | None:
        if value is not None and value >= 1:
            raise ValueError(f"{value:g} is not a fraction. For {value:g}%, write {value / 100:g}.")
        return value
