"""The schedule and the alerts, read so that a mistake elsewhere in lgd.toml does not silence them.

Airflow stops scheduling a DAG whose file fails to load, and tells nobody. With these, the night still
starts at its hour, fails on the mistake, and says so to those who should hear.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lgd_models.config.documents import checked, parse_toml, read_text
from lgd_models.config.home import Home, Settings
from lgd_models.config.operations import AlertSettings
from lgd_models.errors import UsageError
from lgd_models.pipelines.runs.schedule import Schedule


@dataclass(frozen=True)
class Operations:
    schedule: Schedule
    alerts: AlertSettings
    synthetic: bool


def read_operations(folder: Path | None = None) -> Operations:
    """From that home, or the one that LGD_HOME names. What cannot be read has its default."""
    file = Home.locate(folder) / "lgd.toml"
    try:
        document = parse_toml(read_text(file), file)
    except UsageError:
        document = {}
    sound: dict[str, Any] = {"reporting_currency": "XXX"}
    settings = checked(Settings, sound, file)
    for key in document.keys() & {"timezone", "schedule", "alerts", "synthetic"}:
        try:
            settings = checked(Settings, sound | {key: document[key]}, file)
        except UsageError:
            continue
        sound[key] = document[key]
    return Operations(Schedule(settings.timezone, settings.schedule), settings.alerts, settings.synthetic)
