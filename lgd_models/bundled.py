"""Where the DAGs and the suites are: inside an installed wheel, or at the top of a checkout."""

from pathlib import Path
from typing import Literal


def bundled(name: Literal["dags", "expectations"]) -> Path:
    package = Path(__file__).resolve().parent
    installed = package / "_bundled" / name
    return installed if installed.is_dir() else package.parent / name
