"""The paths that hold the date, for finding the dates for which a feed has been delivered."""

import re
from collections.abc import Sequence
from contextlib import closing
from datetime import date
from fnmatch import fnmatchcase
from functools import cached_property

from lgd_models.config.feeds import AS_OF
from lgd_models.config.home import Home
from lgd_models.feeds.delivery import files_of
from lgd_models.feeds.sources.files import LocalFiles, dated
from lgd_models.feeds.sources.table import Request


class DatedPath:
    def __init__(self, pattern: str, request: Request, home: Home) -> None:
        self.pattern, self._place = pattern, files_of(request, home.folder, pattern)

    @cached_property
    def files(self) -> list[str]:
        """Those of every date."""
        with closing(self._place):
            return self._place.listed(AS_OF.sub(_wildcards, self.pattern))

    def is_delivered(self, day: date) -> bool:
        pattern = dated(self.pattern, day)
        if isinstance(self._place, LocalFiles):
            return bool(self._place.listed(pattern))
        # A server is asked once, however many days are tried.
        shown = self._place.shown(pattern)
        return any(fnmatchcase(file, each) for file in self.files for each in (shown, f"{shown}/*"))


def dated_paths(home: Home, names: Sequence[str]) -> list[DatedPath]:
    """Those of all the sources of these feeds, and of the tables that they join."""
    return [
        DatedPath(table.path, Request(name, table, frozenset()), home)
        for name in names
        for table in home.settings.feeds[name].each_table()
        if table.path and AS_OF.search(table.path)
    ]


def _wildcards(placeholder: re.Match[str]) -> str:
    return "/".join("*" * len((placeholder.group(1) or "").split("/")))
