"""An Airflow that belongs to one home and keeps all of its state there. This module does not import it."""

import fcntl
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO
from urllib.parse import quote

from lgd_models.bundled import bundled
from lgd_models.config.home import Home
from lgd_models.errors import UsageError

# Without -P, a file in the current folder could be imported in place of a library.
PYTHON = (sys.executable, "-P", "-m")


def state_folder(home: Home) -> Path:
    return home.folder / "airflow"


def private_environment(home: Home) -> dict[str, str]:
    """The user's own Airflow settings are left out, so that this one never reaches that one's database.

    Connections (AIRFLOW_CONN_...) are kept: email alerts need one.
    """
    folder = state_folder(home)
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("AIRFLOW__") and name != "AIRFLOW_CONFIG"
    }
    direct = ",".join(filter(None, ["127.0.0.1", os.environ.get("no_proxy") or os.environ.get("NO_PROXY")]))
    return kept | {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)]),
        "no_proxy": direct,
        "NO_PROXY": direct,
        "LGD_HOME": str(home.folder),
        "AIRFLOW_HOME": str(folder),
        "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN": f"sqlite:///{quote(str(folder / 'airflow.db'))}?timeout=60",
        "AIRFLOW__API_AUTH__JWT_SECRET": secrets.token_urlsafe(64),
        "AIRFLOW__CORE__DAGS_FOLDER": str(bundled("dags")),
        "AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION": "False",
        "AIRFLOW__CORE__LOAD_EXAMPLES": "False",
        "AIRFLOW__CORE__DEFAULT_TIMEZONE": home.settings.timezone,
        # airflow.cfg holds absolute paths, which would be wrong once the home is moved or copied.
        "AIRFLOW__CORE__PLUGINS_FOLDER": str(folder / "plugins"),
        "AIRFLOW__LOGGING__BASE_LOG_FOLDER": str(folder / "logs"),
        "AIRFLOW__LOGGING__DAG_PROCESSOR_CHILD_PROCESS_LOG_DIRECTORY": str(folder / "logs" / "dag_processor"),
        "AIRFLOW__LOGGING__COLORED_CONSOLE_LOG": "False",
    }


@contextmanager
def claim(home: Home) -> Iterator[IO[str]]:
    """The lock on the home's Airflow. Children inherit it, so that it outlives a parent that is killed."""
    folder = state_folder(home)
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        (folder / "logs").mkdir(exist_ok=True)
        lock = (folder / "running.lock").open("a+")
    except OSError as error:
        raise UsageError(f"{folder}: {error.strerror}. Airflow needs a folder there to write in.") from None
    with lock:
        lock.seek(0)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            processes = ", ".join(lock.read().split())
            raise UsageError(
                f"Airflow is already running for {home.folder} (processes {processes}). Stop it first."
            ) from None
        lock.truncate()
        print(os.getpid(), file=lock, flush=True)
        yield lock
