"""Starts a home with commented settings and a starter policy. It never replaces a file."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from lgd_models.config.documents import read_text
from lgd_models.config.feed_schema import FEEDS
from lgd_models.config.home import Home
from lgd_models.errors import UsageError
from lgd_models.feeds.columns.synonyms import CODE_WORDS
from lgd_models.feeds.survey.settings_file import SettingsFile, propose
from lgd_models.pipelines.installation import Installation
from lgd_models.quality.gx import suites
from lgd_models.scoring.policy import Policy


def starter_policy() -> str:
    return (files("lgd_models.scoring") / "starter_policy.toml").read_text("utf-8")


def _starter_settings() -> str:
    return (files("lgd_models.config") / "starter_lgd.toml").read_text("utf-8")


def settings_for(paths: Sequence[Path], folder: Path) -> SettingsFile:
    """The lgd.toml that these files suggest. Our codes are those of the suites, and of the home's policy."""
    own = folder / "policy.toml"
    policy = Policy.parse(read_text(own) if own.is_file() else starter_policy(), own)
    rules = (rule.kwargs for feed in FEEDS for rule in suites.read(feed, folder) if not rule.added)
    codes = {
        rule["column"]: rule["value_set"]
        for rule in rules
        if "value_set" in rule and rule.get("column") in CODE_WORDS
    }
    return propose(paths, folder, _starter_settings(), codes | {"collateral_type": list(policy.collateral)})


def create(folder: Path, settings: str | None = None) -> list[Path]:
    """Returns the files that it wrote. `settings` stand in place of the starter lgd.toml."""
    starters = {
        "lgd.toml": settings or _starter_settings(),
        "policy.toml": starter_policy(),
        "expectations/exposures.json": '{\n  "name": "exposures",\n  "expectations": []\n}\n',
    }
    new = {folder / name: text for name, text in starters.items() if not (folder / name).exists()}
    try:
        for file, text in new.items():
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text, "utf-8")
    except OSError as error:
        raise UsageError(f"{error.filename}: {error.strerror}. Choose another folder with --home.") from None
    with Installation(Home.open(folder)):
        return list(new)
