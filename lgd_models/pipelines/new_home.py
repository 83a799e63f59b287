"""Starts a home with commented settings and a starter policy. It never replaces a file."""

from importlib.resources import files
from pathlib import Path

from lgd_models.config.home import Home
from lgd_models.errors import UsageError
from lgd_models.pipelines.installation import Installation


def starter_policy() -> str:
    return (files("lgd_models.scoring") / "starter_policy.toml").read_text("utf-8")


def create(folder: Path) -> list[Path]:
    """Returns the files that it wrote."""
    starters = {
        "lgd.toml": (files("lgd_models.config") / "starter_lgd.toml").read_text("utf-8"),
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
