"""[schedule] and [alerts]: when the night runs, and who hears when it goes wrong."""

from pydantic import Field

from lgd_models.config.documents import Section


class ScheduleSettings(Section):
    hour: int = Field(default=2, ge=0, le=23)


class AlertSettings(Section):
    email: list[str] = []
