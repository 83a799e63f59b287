import subprocess

import pytest
import sqlalchemy as sa

from tests.airflow.compose import databases, make_env, read_env, services
from tests.airflow.rig import BIN, EXAMPLE, ROOT, example_home, lgd


@pytest.fixture
def variables(tmp_path):
    assert make_env(EXAMPLE, tmp_path / ".env").returncode == 0
    return read_env(tmp_path / ".env")


def test_the_compose_file_follows_the_schema():
    command = [BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_ports_are_on_loopback_and_what_keeps_running_has_a_health_check(variables):
    found = services(variables).values()
    assert [port for service in found for port in service.get("ports", [])] == [
        "127.0.0.1:5432:5432",
        "127.0.0.1:8080:8080",
    ]
    assert all("healthcheck" in service for service in found if service["restart"] != "no")


def test_secrets_are_private_new_each_time_and_never_overwritten(tmp_path, variables):
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    assert "exists" in make_env(EXAMPLE, tmp_path / ".env").stderr
    assert read_env(tmp_path / ".env") == variables
    make_env(EXAMPLE, tmp_path / "other")
    other = read_env(tmp_path / "other")
    secret = [name for name in variables if any(word in name for word in ("PASSWORD", "SECRET", "KEY"))]
    assert len(secret) == 9
    assert all(other[name] != variables[name] for name in secret)


@pytest.mark.system
def test_the_capital_engine_reads_published_scores_and_nothing_else(tmp_path, variables, new_postgres):
    with databases(new_postgres(), variables) as made:
        owner = made.url("lgd", "lgd")
        assert "LGD_WAREHOUSE_URL" in made.run("grants.sql", owner).stderr
        home = example_home(tmp_path / "home", warehouse=owner.render_as_string(hide_password=False))
        assert made.run("grants.sql", owner).returncode == 0
        lgd(home, "run", "--as-of", "2026-09-30")

        def as_reader(statement, database="lgd"):
            with sa.create_engine(made.url("capital_engine", database), poolclass=sa.NullPool).connect() as c:
                return c.exec_driver_sql(statement).scalar()

        for view in ("lgd_scores", "lgd_scores_latest", "lgd_scores_history", "lgd_capital"):
            assert as_reader(f"SELECT count(*) FROM {view}") == 15
        tables = set(sa.inspect(sa.create_engine(owner, poolclass=sa.NullPool)).get_table_names())
        readable = {"lgd_runs", "lgd_data_issues", "lgd_date_events"}
        for name in (*readable, "lgd_protection", "lgd_dates"):
            as_reader(f"SELECT count(*) FROM {name}")
        refused = [f"SELECT * FROM {table}" for table in tables - readable]
        refused += [f"DELETE FROM {table}" for table in tables]
        for statement in [*refused, "CREATE TABLE mine (a int)", "CREATE TEMPORARY TABLE mine (a int)"]:
            with pytest.raises(sa.exc.ProgrammingError, match="permission denied"):
                as_reader(statement)
        with pytest.raises(sa.exc.OperationalError, match="permission denied"):
            as_reader("SELECT 1", database="airflow")
