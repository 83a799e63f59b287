"""The files beside the tables (archives, model versions, reports), in a folder or an object store."""

import hashlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lgd_models.config.urls import expand, redact
from lgd_models.errors import Refused, Unavailable, UsageError


def sha256(content: Any) -> str:
    return hashlib.sha256(content).hexdigest()


class Store:
    """Keys are relative paths with forward slashes."""

    def __init__(self, url: str, home: Path) -> None:
        url = expand(url, "staging.url").removeprefix("file://")
        self.local = None if "://" in url else home / url
        self._remote: Any
        self._remote, self._root = (None, "") if self.local else _file_system(url)
        self._url = url.rstrip("/")

    def location(self, key: str) -> str:
        """Where a person finds the file."""
        return str(self.local / key) if self.local else redact(f"{self._url}/{key}")

    def exists(self, key: str) -> bool:
        with self.faults():
            return (self.local / key).exists() if self.local else bool(self._remote.exists(self._path(key)))

    def write(self, key: str, content: Any) -> str:
        """Writes the file whole or not at all, and returns its SHA-256."""
        with self.faults():
            if self.local:
                _replace(self.local / key, content)
            else:
                self._remote.makedirs(self._path(key).rpartition("/")[0], exist_ok=True)
                self._remote.pipe_file(self._path(key), bytes(content))
        return sha256(content)

    def read(self, key: str, expected_sha256: str | None = None) -> bytes:
        restore = "Restore it from a backup."
        with self.faults():
            try:
                content: bytes = (
                    (self.local / key).read_bytes() if self.local else self._remote.cat_file(self._path(key))
                )
            except FileNotFoundError:
                raise Refused(f"{self.location(key)} is missing. {restore}") from None
        if expected_sha256 is not None and sha256(content) != expected_sha256:
            raise Refused(
                f"{self.location(key)} is damaged: its SHA-256 hash is not the recorded one. {restore}"
            )
        return content

    def remove(self, key: str) -> None:
        """Removes a folder with all that is in it, if it is there."""
        if self.local:
            shutil.rmtree(self.local / key, ignore_errors=True)
        elif self.exists(key):
            with self.faults():
                self._remote.rm(self._path(key), recursive=True)

    @contextmanager
    def new_folder(self, key: str) -> Iterator[Path]:
        """A local folder to fill. Its files are safely in the store when the block ends."""
        with self.faults(), self._workplace(key) as folder:
            folder.mkdir(parents=True, exist_ok=True)
            yield folder
            for file in [path for path in folder.rglob("*") if path.is_file()]:
                if self.local:
                    with file.open("rb+") as opened:
                        os.fsync(opened.fileno())
                else:
                    self.write(f"{key}/{file.relative_to(folder).as_posix()}", file.read_bytes())

    @contextmanager
    def folder(self, key: str) -> Iterator[Path]:
        """A stored folder's files on the local disk, for as long as the block lasts."""
        with self._workplace(key) as folder:
            with self.faults():
                for path in [] if self.local else self._remote.find(self._path(key)):
                    file = folder / path.lstrip("/").removeprefix(self._path(key).lstrip("/")).lstrip("/")
                    file.parent.mkdir(parents=True, exist_ok=True)
                    self._remote.get_file(path, str(file))
            yield folder

    @contextmanager
    def faults(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise Unavailable(
                f"The files under {self.location('')} could not be read or written: {redact(str(error))}. "
                "Check the free space and the permissions there, then run again."
            ) from None

    @contextmanager
    def _workplace(self, key: str) -> Iterator[Path]:
        if self.local:
            yield self.local / key
        else:
            with tempfile.TemporaryDirectory(prefix="lgd-") as folder:
                yield Path(folder)

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}"


def _file_system(url: str) -> tuple[Any, str]:
    import fsspec

    try:
        system, root = fsspec.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise UsageError(
            f"lgd.toml, staging.url: {redact(str(error))}. Install it, or correct the URL."
        ) from None
    return system, root.rstrip("/")


def _replace(file: Path, content: Any) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    partial = file.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as opened:
            opened.write(content)
            opened.flush()
            os.fsync(opened.fileno())
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)
