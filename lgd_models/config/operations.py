"""[schedule] and [alerts]: for which dates the night runs and when, and who hears when it goes wrong."""

import re
from collections.abc import Container
from datetime import date
from functools import cache
from typing import Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from lgd_models.config.documents import Section

_ADDRESS = re.compile(r"[^@\s,;<>]+@[^@\s,;<>]+")

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS = get_args(Weekday)


class ScheduleSettings(Section):
    """Hours are those of the clock in the home's time zone."""

    hour: int = Field(default=2, ge=0, le=23)
    """When the night starts, on the day after its as-of date."""
    deadline_hour: int | None = Field(default=None, ge=0, le=23)
    """By when the night should be published. By default five hours after `hour`."""
    wait_hours: float = Field(default=12, ge=0, le=23)
    """How long a scheduled night waits for its feeds before it is blocked."""
    days: Literal["calendar", "business", "month_end"] = "calendar"
    """Which as-of dates are due: every day, every business day, or the end of every month."""
    holidays: str | None = None
    """Whose holidays are no business days: a market ("XECB"), a country ("NL") or a region ("GB-ENG")."""
    closed: list[date] = []
    """Further days that are no business days."""
    weekend: list[Weekday] = ["sat", "sun"]
    """The days of the week that are no business days."""
    month_end: Literal["last_business_day", "last_day"] = "last_business_day"
    """The date that ends a month. With "last_day", that day is due even when it is a day off."""
    gaps_from: date | None = None
    """The first date that is missed if it is not published. By default, the first that is published."""
    catch_up: int = Field(default=14, ge=0, le=100)
    """The most missed nights that Airflow runs when it returns. Earlier ones need a backfill."""
    task_minutes: float = Field(default=180, gt=0)
    """The time limit of each task in Airflow. One that passes it is stopped, and alerts."""

    @field_validator("holidays")
    @classmethod
    def _known_holidays(cls, code: str | None) -> str | None:
        if code is not None:
            holidays_of(code, 2020)
        return code

    @field_validator("weekend", mode="before")
    @classmethod
    def _in_any_case(cls, days: object) -> object:
        return [str(day).lower() for day in days] if isinstance(days, list) else days

    @model_validator(mode="after")
    def _time_to_run(self) -> Self:
        if self.deadline_hour == self.hour:
            raise ValueError("deadline_hour is the hour at which the night starts. Make it a later one.")
        if set(self.weekend) == set(WEEKDAYS):
            raise ValueError("weekend holds all seven days, so there is no business day. Take one out.")
        return self


@cache
def holidays_of(code: str, year: int) -> Container[date]:
    import holidays

    place, _, region = code.strip().upper().partition("-")
    try:
        # This finds markets too, and imports only the one that is named.
        return frozenset(holidays.country_holidays(place, subdiv=region or None, years=year))
    except (NotImplementedError, TypeError):
        raise ValueError(
            f'the holidays package has no calendar "{code}". Name a market ("XECB", "XNYS"), '
            'a country ("NL") or a country and its region ("GB-ENG").'
        ) from None


class AlertSettings(Section):
    email: list[str] = []
    """Addresses to mail, through Airflow's connection `smtp_default`."""
    webhook: str | None = None
    """An address that gets each alert as a POST of JSON. Write `${VARIABLE}` to keep it out of the file."""
    notify: list[str] = []
    """Apprise URLs, for Teams, Google Chat, Slack and others. Each may be a `${VARIABLE}`."""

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

    @field_validator("notify", mode="before")
    @classmethod
    def _one_or_several(cls, urls: object) -> object:
        return [urls] if isinstance(urls, str) else urls
