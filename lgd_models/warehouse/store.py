"""The files beside the tables (archives, model versions, reports), in a folder or an object store."""

import hashlib
import io
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from lgd_models.config.urls import expand, redact
from lgd_models.errors import LgdError, Refused, Unavailable, UsageError

_RESTORE = "Restore it from a backup."


def sha256(content: Any) -> str:
    return hashlib.sha256(content).hexdigest()


class Store:
    """Keys are relative paths with forward slashes."""

    def __init__(self, url: str, home: Path) -> None:
        url = expand(url, "staging.url").removeprefix("file://")
        self.local = None if "://" in url else home / url
        self._url, self._prefix, self._durable = url, "", True

    @classmethod
    def scratch(cls, folder: Path) -> "Store":
        """For files that only this process reads, and that need not survive a crash."""
        store = cls(".", folder)
        store._durable = False
        return store

    def within(self, key: str) -> "Store":
        """One of its folders."""
        store = copy(self)
        store.local, store._prefix = self.local and self.local / key, f"{self._prefix}{key}/"
        return store

    def local_folder(self) -> Path | None:
        """A place for large temporary files: its own folder if it is local, or else None."""
        if self.local:
            with self._faults():
                self.local.mkdir(parents=True, exist_ok=True)
        return self.local

    def location(self, key: str) -> str:
        """Where a person finds the file."""
        return (
            str(self.local / key)
            if self.local
            else redact(f"{self._url.partition('?')[0].rstrip('/')}/{self._prefix}{key}")
        )

    def exists(self, key: str) -> bool:
        with self._faults():
            return (self.local / key).exists() if self.local else bool(self._remote.exists(self._path(key)))

    def write(self, key: str, content: Any) -> str:
        """Writes the file whole or not at all, and returns its SHA-256."""
        self.put(key, content)
        return sha256(content)

    def put(self, key: str, content: Any) -> None:
        """The same, for a file whose hash nobody keeps."""
        with self.create(key) as file:
            file.write(content)

    @contextmanager
    def create(self, key: str) -> Iterator[IO[bytes]]:
        """A file to write, which is there once the block has ended well."""
        with self._faults():
            if self.local:
                with _replacing(self.local / key, self._durable) as file:
                    yield file
            else:
                yield (content := io.BytesIO())
                self._remote.pipe_file(self._new_path(key), content.getvalue())

    def move_in(self, file: Path, key: str) -> None:
        """The same for a local file, which lies in the store's own folder if that is local."""
        with self._faults():
            if self.local:
                (self.local / key).parent.mkdir(parents=True, exist_ok=True)
                _sync(file)
                file.replace(self.local / key)
            else:
                self._remote.put_file(str(file), self._new_path(key))

    @contextmanager
    def open(self, key: str) -> Iterator[IO[bytes]]:
        """To read a part of a large file. What is read of a local one is not copied."""
        import pyarrow as pa

        with self._reading(key):
            path = self.local and str(self.local / key)
            with pa.memory_map(path) if path else self._remote.open(self._path(key), "rb") as file:
                yield file

    def read(self, key: str, expected_sha256: str | None = None) -> bytes:
        with self._reading(key):
            content: bytes = (
                (self.local / key).read_bytes() if self.local else self._remote.cat_file(self._path(key))
            )
        if expected_sha256 is not None and sha256(content) != expected_sha256:
            raise Refused(
                f"{self.location(key)} is damaged: its SHA-256 hash is not the recorded one. {_RESTORE}"
            )
        return content

    def remove(self, key: str) -> None:
        """Removes a folder with all that is in it, if it is there."""
        if self.local:
            shutil.rmtree(self.local / key, ignore_errors=True)
        elif self.exists(key):
            with self._faults():
                self._remote.rm(self._path(key), recursive=True)

    @contextmanager
    def new_folder(self, key: str) -> Iterator[Path]:
        """A local folder to fill. Its files are safely in the store when the block ends."""
        with self._faults(OSError), self._workplace(key) as folder:
            folder.mkdir(parents=True, exist_ok=True)
            yield folder
            for file in [path for path in folder.rglob("*") if path.is_file()]:
                self.move_in(file, f"{key}/{file.relative_to(folder).as_posix()}")

    @contextmanager
    def folder(self, key: str, names: Iterable[str]) -> Iterator[Path]:
        """A local folder with these files of a stored one, for as long as the block lasts."""
        with self._workplace(key) as folder:
            for name in () if self.local else names:
                with self._reading(f"{key}/{name}"):
                    self._remote.get_file(self._path(f"{key}/{name}"), str(folder / name))
            yield folder

    @contextmanager
    def _reading(self, key: str) -> Iterator[None]:
        with self._faults():
            try:
                yield
            except FileNotFoundError:
                raise Refused(f"{self.location(key)} is missing. {_RESTORE}") from None

    @contextmanager
    def _faults(self, kind: type[Exception] | None = None) -> Iterator[None]:
        """The client of an object store has errors of its own, with no common class."""
        kind = kind or (OSError if self.local else Exception)
        try:
            yield
        except LgdError:
            raise
        except kind as error:
            check = "free space" if self.local else "connection, the free space"
            raise Unavailable(
                f"The files under {self.location('')} could not be read or written: {redact(str(error))}. "
                f"Check the {check} and the permissions there, then run again."
            ) from None

    @contextmanager
    def _workplace(self, key: str) -> Iterator[Path]:
        if self.local:
            yield self.local / key
        else:
            with tempfile.TemporaryDirectory(prefix="lgd-") as folder:
                yield Path(folder)

    @cached_property
    def _connected(self) -> tuple[Any, str]:
        """Only on first use, so that `lgd status` answers while the store is away."""
        return _file_system(self._url)

    @property
    def _remote(self) -> Any:
        return self._connected[0]

    def _path(self, key: str) -> str:
        return f"{self._connected[1]}/{self._prefix}{key}".rstrip("/")

    def _new_path(self, key: str) -> str:
        if not self._url.startswith("s3://"):
            self._remote.makedirs(self._path(key).rpartition("/")[0], exist_ok=True)
        return self._path(key)


def _file_system(url: str) -> tuple[Any, str]:
    import fsspec
    from fsspec.implementations.arrow import ArrowFSWrapper
    from pyarrow.fs import FileSystem

    try:
        if url.startswith("s3://"):
            # Arrow brings its own client. That of fsspec does not install beside constraints.txt.
            arrow, root = FileSystem.from_uri(url)
            system = ArrowFSWrapper(arrow, skip_instance_cache=True)
        else:
            system, root = fsspec.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise UsageError(
            f"lgd.toml, staging.url: {redact(str(error))}. Install it, or correct the URL."
        ) from None
    # Other machines write there too, so a listing is out of date as soon as it is made.
    system.dircache.use_listings_cache = False
    return system, root.rstrip("/")


def _sync(file: Path) -> None:
    with file.open("rb+") as opened:
        os.fsync(opened.fileno())


@contextmanager
def _replacing(file: Path, durable: bool) -> Iterator[IO[bytes]]:
    file.parent.mkdir(parents=True, exist_ok=True)
    partial = file.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as opened:
            yield opened
            if durable:
                opened.flush()
                os.fsync(opened.fileno())
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)
