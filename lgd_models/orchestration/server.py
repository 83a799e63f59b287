"""`lgd airflow`: Airflow's API server, scheduler and DAG processor for one home, on loopback only."""

import json
import logging
import os
import re
import secrets
import socket
import time
import urllib.request
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path

from lgd_models.config.documents import parse_json, read_text, unknown
from lgd_models.config.home import Home
from lgd_models.errors import LgdError, UsageError
from lgd_models.orchestration.environment import PYTHON, claim, private_environment, state_folder
from lgd_models.orchestration.processes import Processes

HOST = "127.0.0.1"
AIRFLOW = (*PYTHON, "airflow")
ROLES = ("viewer", "user", "op", "admin")
START_SECONDS = 600

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Server:
    url: str
    passwords: dict[str, str]
    password_file: Path
    processes: Processes

    def watch(self) -> None:
        """Until one of the processes ends, or this one is interrupted."""
        while True:
            self.processes.check()
            time.sleep(2)


@contextmanager
def serve(home: Home, port: int, users: Sequence[str]) -> Iterator[Server]:
    """Yields once all of Airflow is up. `users` are NAME or NAME:ROLE, and port 0 is any free one."""
    roles, folder = _roles(users), state_folder(home)
    with claim(home) as lock:
        port = free_port(port)
        url, password_file = f"http://{HOST}:{port}", folder / "passwords.json"
        task_port = next(other for other in iter(free_port, None) if other != port)
        for_tasks = f"http://{HOST}:{task_port}/execution/"
        passwords = _passwords(password_file, list(roles))
        _write_local_settings(folder / "config" / "airflow_local_settings.py")
        environment = private_environment(home) | {
            "AIRFLOW__API__BASE_URL": url,
            "AIRFLOW__API__HOST": HOST,
            "AIRFLOW__API__INSTANCE_NAME": "LGD, synthetic data" if home.settings.synthetic else "LGD",
            "AIRFLOW__CORE__EXECUTION_API_SERVER_URL": for_tasks,
            "AIRFLOW__CORE__PARALLELISM": str(min(max(os.cpu_count() or 2, 2), 4)),
            "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_USERS": ",".join(map(":".join, roles.items())),
            "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE": str(password_file),
            # A finished task keeps its slot until its next heartbeat, which by default is 5 s away.
            "AIRFLOW__WORKERS__MIN_HEARTBEAT_INTERVAL": "1",
            "AIRFLOW__WORKERS__MAX_FAILED_HEARTBEATS": "15",
            # The health server would listen on every interface.
            "AIRFLOW__SCHEDULER__ENABLE_HEALTH_CHECK": "False",
        }
        with Processes(environment, folder / "logs", lock) as processes:
            log.info("Preparing Airflow's database in %s", folder)
            processes.start("migration", [*PYTHON, "lgd_models.orchestration.child", "[]"])
            processes.finish("migration")
            log.info("Starting the API server, the scheduler and the DAG processor")
            # Airflow logs a user's action on its server's event loop, which a task's request needs in
            # order to commit. In one server on SQLite, each would wait for the other until it timed out.
            for name, apps, own in (("api-server", "core", port), ("task-api", "execution", task_port)):
                processes.start(name, [*AIRFLOW, "api-server", "--apps", apps, "--port", str(own)])
            processes.start("dag-processor", [*AIRFLOW, "dag-processor"])
            # A task that starts before its server listens would lose a try.
            _wait_for(f"{for_tasks}health", [], processes)
            # The log server that this flag leaves out would listen on every interface.
            processes.start(
                "scheduler", [*PYTHON, "lgd_models.orchestration.warm", "scheduler", "--skip-serve-logs"]
            )
            wait_until_healthy(url, ["scheduler", "dag_processor"], processes)
            yield Server(url, passwords, password_file, processes)


def _roles(users: Sequence[str]) -> dict[str, str]:
    roles = {}
    for user in users:
        name, _, role = user.partition(":")
        if not re.fullmatch(r"[\w.@-]+", name):
            raise UsageError(f'--user: "{name}" cannot be a login. Use letters, digits and . @ - _ only.')
        if role and role.lower() not in ROLES:
            raise UsageError(f"--user {name}: {unknown('role', role, ROLES)}")
        roles[name] = role.lower() or "admin"
    return roles


def _passwords(file: Path, names: list[str]) -> dict[str, str]:
    """Made here and not by Airflow, which would print them in its log."""
    stored = parse_json(read_text(file), file) if file.exists() else {}
    if not isinstance(stored, dict) or not all(isinstance(word, str) and word for word in stored.values()):
        raise UsageError(f'{file} must hold {{"user": "password"}}. Correct it, or delete it for new ones.')
    stored = {name: secrets.token_hex(12) for name in names} | stored
    file.touch(mode=0o600)
    file.write_text(json.dumps(stored, indent=2) + "\n")
    return {name: stored[name] for name in names}


def _write_local_settings(file: Path) -> None:
    """Once, so that what an operator adds to it stays."""
    if not file.exists():
        file.parent.mkdir(exist_ok=True)
        file.write_text("from lgd_models.orchestration.local_settings import create_metadata_engine\n")


def free_port(port: int = 0) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            raise UsageError(f"Port {port}: {error.strerror}. Choose another with --port.") from None
        return int(probe.getsockname()[1])


def wait_until_healthy(url: str, parts: Sequence[str], processes: Processes) -> None:
    _wait_for(f"{url}/api/v2/monitor/health", parts, processes)


def _wait_for(address: str, parts: Sequence[str], processes: Processes) -> None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    give_up = time.monotonic() + START_SECONDS
    while time.monotonic() < give_up:
        processes.check()
        try:
            with direct.open(address, timeout=10) as answer:
                health = json.load(answer)
            if all(health[part]["status"] == "healthy" for part in parts):
                return
        except (OSError, HTTPException):
            pass
        time.sleep(0.5)
    raise LgdError(f"Airflow did not come up in {START_SECONDS} s. See {processes.log('api-server').parent}.")
