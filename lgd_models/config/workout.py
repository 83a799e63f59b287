"""[workout]: how realised LGD is measured."""

from pydantic import Field

from lgd_models.config.documents import Section


class WorkoutSettings(Section):
    discount_rate: float | None = Field(default=None, ge=0, le=1)
