"""Runs the real DAGs with no server: in one child process, on the home's embedded Airflow database."""

import json
import logging
import subprocess
from collections.abc import Mapping, Sequence

from lgd_models.config.home import Home
from lgd_models.errors import Blocked, LgdError, Refused, UsageError
from lgd_models.orchestration.environment import PYTHON, claim, private_environment, state_folder
from lgd_models.orchestration.processes import Processes

_ERRORS = {error.exit_status: error for error in (UsageError, Blocked, Refused)}

log = logging.getLogger(__name__)


def run_dags(home: Home, runs: Sequence[tuple[str, Mapping[str, str]]]) -> None:
    """Runs each (dag_id, parameters) in turn, with no retries. Raises the error of the first that fails."""
    with (
        claim(home) as lock,
        Processes(private_environment(home), state_folder(home) / "logs", lock) as processes,
    ):
        log.info("Starting an embedded Airflow")
        command = [*PYTHON, "lgd_models.orchestration.child", json.dumps(runs)]
        child = processes.start("embedded", command, stdout=subprocess.PIPE)
        assert child.stdout is not None
        with child.stdout as lines:
            for news in map(json.loads, lines):
                if "exit_status" in news:
                    error = _ERRORS.get(news["exit_status"], LgdError)
                    raise error(f"{news['message']}\nAirflow's log is {processes.log('embedded')}.")
                log.info("%s", news["message"])
        processes.finish("embedded")
