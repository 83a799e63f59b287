"""[workout]: how realised LGD is measured."""

from pydantic import Field, field_validator

from lgd_models.config.documents import Section


class WorkoutSettings(Section):
    discount_rate: float | None = Field(default=None, ge=0)
    """The yearly rate, for defaults that have no `discount_rate` of their own."""
    indirect_cost: float = Field(default=0.0, ge=0)
    """A share of the EAD at default, which is added to every loss."""
    max_recovery_months: int | None = Field(default=None, ge=1, le=1200)
    """A workout still open at this age counts as closed, as `timed_out`. Its later flows still count."""
    drawings_in_ccf: bool = False
    """Adds drawings to the denominator too, for a conversion factor that includes them."""
    known_later: list[str] = []
    """The bank's own columns that are known only after default, which training must refuse."""
    project_by: list[str] = []
    """Further columns of the defaults feed, known at default, by which open workouts are projected."""

    @field_validator("discount_rate", "indirect_cost")
    @classmethod
    def _a_fraction(cls, value: float | None) -> float | None:
        if value is not None and value >= 1:
            raise ValueError(f"{value:g} is not a fraction. For {value:g}%, write {value / 100:g}.")
        return value
