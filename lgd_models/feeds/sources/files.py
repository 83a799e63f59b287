"""Finds a feed's files, and makes sure that they are at rest while they are read."""

import glob
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path, PurePath

from lgd_models.config.feeds import AS_OF
from lgd_models.errors import Blocked
from lgd_models.feeds.sources import limits, partitions
from lgd_models.feeds.sources.table import Request

# A file is not believed until it has been left alone for this long.
QUIET_SECONDS = 0.5
_RECENT_SECONDS = 3600
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "._copying_")
IGNORED = ("~$", *partitions.MARKER_FILES)


def dated(pattern: str, as_of: date) -> str:
    return AS_OF.sub(lambda match: format(as_of, match.group(1) or ""), pattern)


def find_files(pattern: str, home: Path) -> list[Path]:
    """The file of that name, else the files that it matches, without lock and marker files.

    A folder that Spark or Hive has written stands for all the files in it.
    """
    pattern = os.path.expanduser(pattern)  # noqa: PTH111  Path's own raises on "~$book.xlsx"
    if os.path.isfile(home / pattern):  # noqa: PTH113  Path's own raises on a folder that is closed to us
        return [home / pattern]
    with suppress(OSError):
        if partitions.is_data_set(path.name for path in (home / pattern).iterdir()):
            pattern = f"{glob.escape(pattern)}/**/*"
    paths = (home / match for match in glob.iglob(pattern, root_dir=home, recursive=True))  # noqa: PTH207
    return sorted(path for path in paths if path.is_file() and not path.name.startswith(IGNORED))


def label_of(path: Path, home: Path) -> str:
    return str(path.relative_to(home) if path.is_relative_to(home) else path)


def is_unfinished(path: PurePath, pattern: str) -> bool:
    """Whether a file has the name of a transfer under way."""
    return path.suffix.lower() in _UNFINISHED and not pattern.endswith(path.suffix)


def being_written(paths: list[Path], pattern: str) -> Path | None:
    """A transfer or a Spark job that is under way, or a file that a process here holds open to write."""
    for path in paths:
        if is_unfinished(path, pattern):
            return path
    for folder in partitions.roots(paths):
        if os.path.isdir(folder / partitions.UNFINISHED):  # noqa: PTH112
            return folder / partitions.UNFINISHED
    recent = {
        str(path.resolve()): path for path, *_, changed in _state(paths) if _age(changed) < _RECENT_SECONDS
    }
    for process in glob.iglob("/proc/[0-9]*/fd") if recent else ():  # noqa: PTH207
        with suppress(OSError), os.scandir(process) as descriptors:
            for descriptor in descriptors:
                # The link's own permissions are those that the file was opened with.
                with suppress(OSError):
                    target = os.readlink(descriptor)  # noqa: PTH115
                    if target in recent and descriptor.stat(follow_symlinks=False).st_mode & 0o200:
                        return recent[target]
    return None


def still_being_written(label: str, request: Request) -> Blocked:
    said = f"{request.labelled(label)} is still being written. Run again once it is complete."
    return request.blocked("still_being_written", said)


def no_file(label: str, request: Request, hint: str = "Deliver it.") -> Blocked:
    said = f"The {request.title} feed is missing: there is no file {label}. {hint}"
    return request.blocked("missing_feed", said)


def check_count(pattern: str, count: int, request: Request) -> None:
    if count > limits.FILES:
        said = f"{pattern} matches {count:,} files, over the limit of {limits.FILES:,}. Narrow it."
        raise request.blocked("limit", said)


class LocalFiles:
    """Files on this machine, relative to the home."""

    def __init__(self, request: Request, home: Path) -> None:
        self.request, self.home = request, home

    def shown(self, pattern: str) -> str:
        return pattern

    def listed(self, pattern: str) -> list[str]:
        return [label_of(path, self.home) for path in find_files(pattern, self.home)]

    def missing(self, pattern: str) -> str | None:
        if not (paths := find_files(pattern, self.home)):
            return pattern
        busy = being_written(paths, pattern)
        return f"{label_of(busy, self.home)} is still being written" if busy else None

    @contextmanager
    def at_rest(self, pattern: str) -> Iterator[list[str]]:
        with at_rest(pattern, self.home, self.request) as paths:
            yield [label_of(path, self.home) for path in paths]

    def fetch(self, label: str, scratch: Path) -> Path:
        return self.home / label

    def close(self) -> None:
        """Nothing is held open."""


@contextmanager
def at_rest(pattern: str, home: Path, request: Request) -> Iterator[list[Path]]:
    """The feed's files. Blocks if one is missing or being written, or changes before the block ends."""

    def unsettled(path: Path) -> Blocked:
        return still_being_written(label_of(path, home), request)

    def check_unchanged() -> None:
        if changed := set(before) ^ set(_state(find_files(pattern, home))):
            raise unsettled(min(changed)[0]) from None

    paths = find_files(pattern, home)
    if not paths:
        hint = "It is a folder: end the path in /*." if os.path.isdir(home / pattern) else "Deliver it."  # noqa: PTH112
        raise no_file(str(home / pattern), request, hint)
    check_count(pattern, len(paths), request)
    partitions.check_plain(paths, os.path.isdir, request)
    before = _state(paths)
    if busy := being_written(paths, pattern):
        raise unsettled(busy)
    try:
        yield paths
    except (Blocked, FileNotFoundError):
        check_unchanged()
        raise
    youngest = min((_age(changed) for *_, changed in before), default=QUIET_SECONDS)
    time.sleep(max(QUIET_SECONDS - youngest, 0))
    check_unchanged()


def _state(paths: list[Path]) -> list[tuple[Path, int, int, int]]:
    """What differs if a file was written to or replaced."""
    states = []
    for path in paths:
        with suppress(FileNotFoundError):
            state = path.stat()
            states.append((path, state.st_ino, state.st_size, state.st_mtime_ns))
    return states


def _age(changed: int) -> float:
    # A file server's clock may be ahead of ours.
    return abs(time.time_ns() - changed) / 1e9
