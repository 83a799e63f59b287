"""Files on a server, through fsspec. Each is fetched, and then read as a local file is."""

import glob
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path, PurePosixPath
from urllib.parse import parse_qsl, unquote, urlsplit

from fsspec import AbstractFileSystem

from lgd_models.config.connections import Connection, resolve
from lgd_models.config.urls import expand, redact
from lgd_models.errors import Blocked, LgdError, Unavailable, UsageError
from lgd_models.feeds.sources import files, limits, partitions
from lgd_models.feeds.sources.remote import servers
from lgd_models.feeds.sources.table import Request

_REFUSED = re.compile(r"(?i)authentication|ACCESS_?DENIED|SIGNATURE_?DOES|INVALID_?ACCESS|permission denied")
_SCHEMES = {"ssh": "sftp", "aws": "s3"}
# Whatever a server tells of a file that changes when the file does.
_STATE = ("size", "mtime", "LastModified", "last_modified", "updated", "modify", "ETag", "etag")


class RemoteFiles:
    """The files of one server. A label is a file's URL, without a login."""

    def __init__(self, request: Request, url: str) -> None:
        self.request, conn_id = request, request.settings.conn_id
        given = resolve(conn_id, request.setting("conn_id")) if conn_id else Connection()
        url = expand(url, request.setting("path"))
        scheme, _, rest = url.partition("://") if "://" in url else (given.conn_type or "", "", "")
        self.scheme = _SCHEMES.get(scheme, scheme)
        try:
            parts = urlsplit(f"//{rest.partition('/')[0]}")
            port = parts.port
        except ValueError:
            said = "its host or port cannot be read. Percent-encode the special characters of a password."
            raise UsageError(f"lgd.toml, {request.setting('path')}: {said}") from None
        self.bucket = parts.netloc.rpartition("@")[2] if self.scheme not in servers.HOSTED else ""
        # A login goes to the host of its Connection, where that names one.
        self.login = Connection(
            host=given.host or parts.hostname,
            port=given.port or port,
            login=given.login or unquote(parts.username or "") or None,
            password=given.password or unquote(parts.password or "") or None,
            extra={**dict(parse_qsl(rest.partition("?")[2] if self.scheme == "s3" else "")), **given.extra},
        )
        host = f"{self.login.host}:{self.login.port}" if self.login.port else self.login.host
        self.root = f"{self.scheme}://{self.bucket or host or ''}"
        self._paths: dict[str, str] = {}

    def shown(self, pattern: str) -> str:
        return self._label(self._path(pattern))

    def listed(self, pattern: str) -> list[str]:
        return list(map(self._label, self._found(pattern)))

    def missing(self, pattern: str) -> str | None:
        if not (found := self._found(pattern)):
            return self.shown(pattern)
        busy = self._being_written(list(found), pattern)
        return f"{busy} is still being written" if busy else None

    @contextmanager
    def at_rest(self, pattern: str) -> Iterator[list[str]]:
        """The labels of the files. Blocks if one is missing or being written, or changes meanwhile."""

        def check_unchanged() -> None:
            now = self._found(pattern)
            if changed := [path for path in {**before, **now} if before.get(path) != now.get(path)]:
                raise files.still_being_written(self._label(changed[0]), self.request) from None

        before, since = self._found(pattern), time.monotonic()
        if not before:
            raise files.no_file(self.shown(pattern), self.request)
        files.check_count(self.shown(pattern), len(before), self.request)
        partitions.check_plain(map(PurePosixPath, before), self._is_folder, self.request)
        if busy := self._being_written(list(before), pattern):
            raise files.still_being_written(busy, self.request)
        for path, state in before.items():
            if isinstance(size := state[0], int) and size > limits.UNPACKED_BYTES:
                said = (
                    f"{self._label(path)} is over the limit of {limits.UNPACKED_BYTES >> 30} GiB. Split it."
                )
                raise self.request.blocked("limit", said)
        self._paths |= {self._label(path): path for path in before}
        try:
            yield list(map(self._label, before))
        except (Blocked, Unavailable):
            check_unchanged()
            raise
        time.sleep(max(files.QUIET_SECONDS - (time.monotonic() - since), 0))
        check_unchanged()

    def fetch(self, label: str, scratch: Path) -> Path:
        copy = scratch / "fetched"
        with self._explained():
            self._system.get_file(self._paths[label], str(copy))
        return copy

    def close(self) -> None:
        if "_system" in vars(self):
            servers.disconnect(self._system)

    @cached_property
    def _system(self) -> AbstractFileSystem:
        return servers.connect(self.scheme, self.bucket, self.login, self.request)

    def _path(self, pattern: str) -> str:
        """A URL, or a path on the Connection's server, as the file system names it."""
        url = expand(pattern, self.request.setting("path"))
        path = "/" + url.partition("://")[2].partition("/")[2] if "://" in url else url
        if self.scheme in servers.WEB:
            return self.root + path
        # In S3's URLs options follow a question mark, which is otherwise a wildcard.
        return self.bucket + (re.sub(r"\?\w+=.*", "", path) if self.scheme == "s3" else path)

    def _label(self, path: str) -> str:
        if self.scheme in servers.WEB:
            return path.partition("?")[0]
        return f"{self.root}/{path.lstrip('/').removeprefix(self.bucket).lstrip('/')}"

    def _found(self, pattern: str) -> dict[str, tuple[object, ...]]:
        """The files that a pattern names, each with its state."""
        path = self._path(pattern)
        found: Mapping[str, Mapping[str, object]]
        with self._explained():
            try:
                is_one = self.scheme in servers.WEB or not glob.has_magic(path)
                found = {path: self._system.info(path)} if is_one else self._system.glob(path, detail=True)
            except FileNotFoundError:
                return {}
            if is_one and found[path]["type"] == "directory":
                names = (PurePosixPath(entry).name for entry in self._system.ls(path, detail=False))
                found = self._system.find(path, detail=True) if partitions.is_data_set(names) else {}
        return {
            name: tuple(map(entry.get, _STATE))
            for name, entry in sorted(found.items())
            if entry["type"] != "directory" and not PurePosixPath(name).name.startswith((".", *files.IGNORED))
        }

    def _being_written(self, names: list[str], pattern: str) -> str | None:
        paths = list(map(PurePosixPath, names))
        unfinished = (path for path in paths if files.is_unfinished(path, pattern))
        jobs = (folder / partitions.UNFINISHED for folder in partitions.roots(paths))
        busy = next(unfinished, None) or next(filter(self._is_folder, jobs), None)
        return self._label(str(busy)) if busy else None

    def _is_folder(self, path: PurePosixPath) -> bool:
        with self._explained():
            return self.scheme not in servers.WEB and bool(self._system.isdir(str(path)))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Each client has errors of its own, with no common class."""
        try:
            yield
        except LgdError:
            raise
        except Exception as error:
            text = re.sub(r"(://\S*?)\?\S+", r"\1", redact(str(error))).rstrip(".") or type(error).__name__
            said = f"The {self.request.title} feed could not be read from {self.root}: {text}."
            if not _REFUSED.search(text):
                raise Unavailable(f"{said} Run again once the server answers.") from None
            conn_id = self.request.settings.conn_id
            place = f'the Connection "{conn_id}"' if conn_id else f"path under {self.request.section}"
            raise UsageError(f"{said} Correct the login in {place}, or its rights on the server.") from None
