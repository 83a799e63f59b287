"""Feeds that are read outside a night: for a given date, or the newest that are there."""

import logging
import re
import shutil
import tempfile
import weakref
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pyarrow as pa

from lgd_models.config.feed_schema import FEEDS
from lgd_models.config.home import Home
from lgd_models.config.urls import redact
from lgd_models.errors import Blocked, UsageError
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.dated_paths import DatedPath, dated_paths
from lgd_models.feeds.pull import pull_feed
from lgd_models.feeds.sources.snapshots import Snapshots
from lgd_models.quality.gx import suites
from lgd_models.quality.inspection import Inspection

log = logging.getLogger(__name__)


def inspect(home: Home, name: str, as_of: date, snapshots: Snapshots | None = None) -> Inspection:
    """Pulls a feed into a folder that lasts as long as the result does."""
    folder = Path(tempfile.mkdtemp(prefix="lgd-"))
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        archive = Archive(folder, pull_feed(home, name, as_of, folder, snapshots=snapshots))
        weakref.finalize(archive, stack.pop_all().close)
    for note in archive.extract.notes:
        log.info("%s", note)
    return Inspection(archive, suites.read(name, home.folder))


def checked_frame(feed: Inspection, dispensable: Collection[str] = ()) -> pd.DataFrame:
    """Runs the suite, and gives the feed's columns with `row` and `bad`. Coded values are categorical.

    A fault in a `dispensable` column is flagged, and leaves its row usable.
    """
    feed.run_suite()
    for fault in (fault for fault in feed.faults if fault.column in dispensable):
        feed.note(fault.positions, fault.column, fault.rule, "flagged", fault.said)
    feed.faults = [fault for fault in feed.faults if fault.column not in dispensable]
    bad = feed.failing()
    feed.note_faults(bad, "left_out")
    columns = pa.table({name: feed.values(name) for name in FEEDS[feed.feed].columns})
    frame: pd.DataFrame = columns.to_pandas(date_as_object=False)
    return frame.assign(row=feed.archive.source_rows(), bad=bad)


def newest_date(home: Home, names: Sequence[str], until: date = date.max) -> date | None:
    """The last date for which all these feeds are there. Today, where none of their paths has a date."""
    if not (paths := dated_paths(home, names)):
        return min(home.today(), until)
    return _first_delivered(paths, [day for day in _days(home, paths)[::-1] if day <= until])


def next_date(home: Home, names: Sequence[str], since: date) -> date:
    """The first date from `since` on for which all these feeds are there. With none, `since` itself."""
    if not (paths := dated_paths(home, names)):
        return since
    return _first_delivered(paths, [since, *(day for day in _days(home, paths) if day > since)]) or since


def _days(home: Home, paths: Sequence[DatedPath]) -> list[date]:
    """Any format may spell the date, so the files only say which years are worth trying."""
    found = " ".join(paths[0].files)
    this_year = home.today().year
    years = {int(year) for year in re.findall(r"(?=((?:19|20)\d\d))", found)} | {this_year - 1, this_year}
    return sorted({date(year, 12, 31) - timedelta(days=back) for year in years for back in range(366)})


def _first_delivered(paths: Sequence[DatedPath], days: Sequence[date]) -> date | None:
    there = (day for day in days if all(path.is_delivered(day) for path in paths))
    return next(there, None)


def nearest(home: Home, name: str, as_of: date | None) -> Inspection:
    """A feed of reference data as of a date, or else the last one before it."""
    day = newest_date(home, [name], as_of or date.max)
    if day is None:
        path = redact(" and ".join(each.pattern for each in dated_paths(home, [name])))
        raise Blocked(
            f"The {name} feed is missing: nothing matches {path} up to {as_of or 'now'}. Deliver it."
        )
    if as_of and day < as_of:
        log.info("Using the %s feed of %s.", name, day)
    return inspect(home, name, day)


def macro_observations(home: Home, as_of: date | None) -> tuple[pd.DataFrame, str]:
    """The usable rows of the macro feed, and its hash."""
    if "macro" not in home.settings.feeds:
        raise UsageError("A macro driver needs the macro feed. List [feeds.macro] in lgd.toml.")
    feed = nearest(home, "macro", as_of)
    rows = checked_frame(feed)
    if rows["bad"].any():
        log.info("Left out %d unusable rows of the macro feed.", rows["bad"].sum())
    return rows[~rows["bad"]].astype({"series": "str"}), feed.archive.extract.source_sha256
