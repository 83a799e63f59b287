import logging
import warnings

import pytest

from tests.airflow.rig import Receiver


@pytest.fixture(scope="session")
def airflow_in_process(tmp_path_factory):
    """Imports Airflow, and takes back the logging that it sets up for the whole process."""
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        patch.setenv("AIRFLOW_HOME", str(tmp_path_factory.mktemp("airflow")))
        import airflow.sdk  # noqa: F401

        logging.captureWarnings(False)
    root.handlers, root.level = handlers, level


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver
