"""A home: the folder with lgd.toml, to which every relative path is relative."""

import os
import re
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from lgd_models.config.backtest import BacktestSettings
from lgd_models.config.documents import Section, checked, parse_toml, read_text, unknown
from lgd_models.config.feed_schema import FEEDS
from lgd_models.config.feeds import FeedSettings
from lgd_models.config.governance import GovernanceSettings
from lgd_models.config.operations import AlertSettings, ScheduleSettings
from lgd_models.config.quality import QualitySettings
from lgd_models.config.warehouse import StagingSettings, WarehouseSettings
from lgd_models.config.workout import WorkoutSettings
from lgd_models.errors import UsageError


class Settings(Section):
    reporting_currency: str
    """The currency of every published amount, such as "EUR"."""
    timezone: str = "UTC"
    """The bank's time zone, such as "Europe/Amsterdam". It decides when a day ends."""
    synthetic: bool = False
    """Marks every run and page as made from synthetic data."""
    warehouse: WarehouseSettings = Field(default_factory=WarehouseSettings)
    staging: StagingSettings = Field(default_factory=StagingSettings)
    quality: QualitySettings = Field(default_factory=QualitySettings)
    schedule: ScheduleSettings = Field(default_factory=ScheduleSettings)
    governance: GovernanceSettings = Field(default_factory=GovernanceSettings)
    alerts: AlertSettings = Field(default_factory=AlertSettings)
    workout: WorkoutSettings = Field(default_factory=WorkoutSettings)
    backtest: BacktestSettings = Field(default_factory=BacktestSettings)
    feeds: dict[str, FeedSettings] = Field(default_factory=dict)

    @field_validator("reporting_currency")
    @classmethod
    def _currency_code(cls, code: str) -> str:
        if not re.fullmatch("[A-Za-z]{3}", code):
            raise ValueError(f'"{code}" is not a currency code. Use three letters, such as "EUR".')
        return code.upper()

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f'"{name}" is not a time zone. Use a name such as "Europe/Amsterdam".') from None
        return name

    @field_validator("feeds", mode="before")
    @classmethod
    def _known_feeds(cls, feeds: Any) -> Any:
        for name in feeds if isinstance(feeds, dict) else ():
            if name not in FEEDS:
                raise ValueError(unknown("feed", name, FEEDS))
        return feeds


@dataclass(frozen=True)
class Home:
    folder: Path
    settings: Settings

    @staticmethod
    def locate(folder: os.PathLike[str] | str | None = None) -> Path:
        """`folder`, else LGD_HOME, else the current folder."""
        return Path(folder or os.environ.get("LGD_HOME") or ".").expanduser().resolve()

    @classmethod
    def find(cls, file: Path, folder: Path | None) -> Path:
        """A file to read. A relative path that leads nowhere from the current folder is tried in the home."""
        in_home = cls.locate(folder) / file
        return in_home if not os.path.lexists(file) and os.path.lexists(in_home) else file

    @classmethod
    def open(cls, folder: os.PathLike[str] | str | None = None) -> "Home":
        folder = cls.locate(folder)
        file = folder / "lgd.toml"
        if not file.is_file():
            raise UsageError(
                f"{folder} has no lgd.toml. Name a home with --home or LGD_HOME, or make one with lgd init."
            )
        return cls(folder, checked(Settings, parse_toml(read_text(file), file), file))

    def today(self) -> date:
        return datetime.now(ZoneInfo(self.settings.timezone)).date()
