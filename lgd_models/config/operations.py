"""[schedule] and [alerts]: when the night runs, and who hears when it goes wrong."""

import re
from typing import Self

from pydantic import Field, field_validator, model_validator

from lgd_models.config.documents import Section

_ADDRESS = re.compile(r"[^@\s,;<>]+@[^@\s,;<>]+")


class ScheduleSettings(Section):
    """Hours are those of the clock in the home's time zone."""

    hour: int = Field(default=2, ge=0, le=23)
    deadline_hour: int | None = Field(default=None, ge=0, le=23)
    wait_hours: float = Field(default=12, ge=0, le=23)

    @model_validator(mode="after")
    def _time_to_run(self) -> Self:
        if self.deadline_hour == self.hour:
            raise ValueError("deadline_hour is the hour at which the night starts. Make it a later one.")
        return self


class AlertSettings(Section):
    email: list[str] = []
    webhook: str | None = None

    @field_validator("email")
    @classmethod
    def _addresses(cls, addresses: list[str]) -> list[str]:
        for address in addresses:
            if not _ADDRESS.fullmatch(address):
                raise ValueError(
                    f'"{address}" is not one address. Write ["a@bank.example", "b@bank.example"].'
                )
        return addresses

    @field_validator("webhook")
    @classmethod
    def _web_address(cls, url: str | None) -> str | None:
        if url is not None and not url.startswith(("http://", "https://", "${")):
            raise ValueError('this is not a web address. Write "https://..." or "${VARIABLE}".')
        return url
