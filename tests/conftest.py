import gc
import logging
import os
import socket
import uuid
import warnings
from pathlib import Path

import pytest
import sqlalchemy as sa
from hypothesis import HealthCheck, settings

from tests.bank import Bank

pytest_plugins = ["tests.published"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def required(variable, what):
    if not os.environ.get(variable):
        pytest.skip(f"set {variable} to {what}")
    return os.environ[variable]


@pytest.fixture(scope="session")
def real_data():
    return Path(required("LGD_TEST_DATA", "the folder with the real data sets (docs/development.md)"))


@pytest.fixture(scope="session")
def redis_url():
    return required("LGD_TEST_REDIS_URL", "a Redis server")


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
def new_postgres():
    """Makes empty PostgreSQL databases, and drops them afterwards."""
    server = sa.make_url(required("LGD_TEST_POSTGRES_URL", "a PostgreSQL user who may create databases"))
    admin = sa.create_engine(server, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    names = []

    def create():
        names.append(f"lgd_test_{uuid.uuid4().hex[:12]}")
        with admin.connect() as connection:
            connection.exec_driver_sql(f"CREATE DATABASE {names[-1]}")
        return server.set(database=names[-1]).render_as_string(hide_password=False)

    yield create
    with admin.connect() as connection:
        for name in names:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(params=["sqlite", "postgresql"])
def warehouse_url(request):
    if request.param == "sqlite":
        return "sqlite:///warehouse.db"
    return request.getfixturevalue("new_postgres")()


@pytest.fixture
def unused_port():
    """A port on loopback that the test holds, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture
def bank(tmp_path):
    """The example book on SQLite, with its model approved as main@1."""
    bank = Bank(tmp_path / "home")
    bank.approve()
    return bank


@pytest.fixture
def any_bank(tmp_path, warehouse_url):
    """The same, on each database."""
    bank = Bank(tmp_path / "home", warehouse_url)
    bank.approve()
    return bank


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("LGD_TEST_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"No test may be skipped here: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return (yield from pytest_runtest_makereport())


@pytest.fixture(autouse=True, scope="session")
def _feeds_are_at_rest():
    """Tests finish writing a feed before they read it, so a pull need not wait to see if it grows."""
    from lgd_models.feeds.sources import files

    files.QUIET_SECONDS = 0


def pytest_collection_finish():
    """The libraries' million objects are never garbage, and searching them slows every test."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
