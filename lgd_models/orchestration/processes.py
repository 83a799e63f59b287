"""A set of long-running child processes that start together and stop together."""

import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Self

import psutil

from lgd_models.config.urls import redact
from lgd_models.errors import LgdError

GRACE_SECONDS = 10


class Processes:
    """Each writes to NAME.log in `logs`. Leaving the `with` block ends them and all that they started."""

    def __init__(self, environment: Mapping[str, str], logs: Path, lock: IO[str] | None = None) -> None:
        self._environment, self._logs, self._lock = environment, logs, lock
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._family: set[psutil.Process] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._note_family()
        for process in self._family:
            with suppress(psutil.Error):
                process.terminate()
        psutil.wait_procs(self._family, timeout=GRACE_SECONDS)
        self._note_family()
        for process in self._family:
            with suppress(psutil.Error):
                process.kill()
        for child in self._children.values():
            child.wait()

    def start(self, name: str, command: Sequence[str], stdout: int | None = None) -> subprocess.Popen[bytes]:
        """In a session of its own, so that Ctrl-C reaches only the parent, which stops them all."""
        with self.log(name).open("wb") as log:
            child = subprocess.Popen(
                command,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log if stdout is None else stdout,
                stderr=log,
                start_new_session=True,
                pass_fds=[self._lock.fileno()] if self._lock else [],
            )
        self._children[name] = child
        self._family.add(psutil.Process(child.pid))
        if self._lock:
            print(child.pid, file=self._lock, flush=True)
        return child

    def finish(self, name: str) -> None:
        """Waits for one that is meant to end."""
        if self._children[name].wait():
            raise self._ended(name)
        del self._children[name]

    def check(self) -> None:
        """Raises if one has ended."""
        self._note_family()
        for name, child in self._children.items():
            if child.poll() is not None:
                raise self._ended(name)

    def log(self, name: str) -> Path:
        return self._logs / f"{name}.log"

    def _note_family(self) -> None:
        """Descendants are remembered, because those of a child that dies can no longer be found from it."""
        self._family = {process for process in self._family if process.is_running()}
        for process in list(self._family):
            with suppress(psutil.Error):
                self._family.update(process.children(recursive=True))

    def _ended(self, name: str) -> LgdError:
        last_lines = self.log(name).read_text(errors="replace").splitlines()[-8:]
        first = f"Airflow's {name} ended with status {self._children[name].returncode}. Its log ends:"
        return LgdError(redact("\n".join([first, *last_lines, f"The whole log is {self.log(name)}."])))
