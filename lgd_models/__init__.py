"""Loss Given Default for banks: scored every night, backtested every quarter."""

from os import PathLike
from typing import TYPE_CHECKING

from lgd_models import old_paths

if TYPE_CHECKING:
    from lgd_models.bank import Bank

__version__ = "0.2.0"

old_paths.install()


def open(home: str | PathLike[str] | None = None) -> "Bank":
    """The home in this folder. By default that of LGD_HOME, else the current folder."""
    from lgd_models.bank import Bank
    from lgd_models.config.home import Home

    return Bank(Home.open(home).folder)
