"""The warehouse as administrators set it up."""

import shutil
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import pytest
import sqlalchemy as sa

from tests.bank import DAY, Bank, assert_as_expected


def execute(url, *statements):
    with sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as connection:
        results = [connection.exec_driver_sql(statement) for statement in statements]
        return results[-1].all() if results[-1].returns_rows else None


def alter(url, setting):
    execute(url, f"ALTER DATABASE {sa.make_url(url).database} SET {setting}")


def a_night_and_its_restatement(bank):
    bank.approve()
    bank.run()
    assert_as_expected(bank.scores())
    bank.append("exposures", "Łódź 日本,C1,nonsense,corporate,NL,retail,senior,5,EUR,3,,")
    bank.run("--restate", "Późno")
    assert "Łódź 日本" in bank.scores().index
    bank.lgd("sign-off", "--as-of", DAY, "--by", "cro")
    assert "Identical" in bank.lgd("replay", "--as-of", DAY).out


def test_other_formats_and_two_schemas_of_which_the_second_is_another_applications(tmp_path, new_postgres):
    url = new_postgres()
    execute(url, 'CREATE SCHEMA "Risk LGD"')
    for setting in ("DateStyle = 'German, DMY'", "extra_float_digits = -3", "TimeZone = 'Pacific/Apia'"):
        alter(url, setting)
    alter(url, 'search_path = "Risk LGD", public')
    execute(url, "CREATE TABLE public.alembic_version (version_num text)")
    a_night_and_its_restatement(Bank(tmp_path / "home", url))
    assert execute(url, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'") == [
        ("alembic_version",)
    ]


def test_a_schema_that_is_put_first_later_does_not_split_the_warehouse(tmp_path, new_postgres):
    bank = Bank(tmp_path / "home", url := new_postgres())
    bank.approve()
    execute(url, "CREATE SCHEMA staging")
    alter(url, "search_path = staging, public")
    bank.run()
    assert_as_expected(bank.scores())
    assert execute(url, "SELECT tablename FROM pg_tables WHERE schemaname = 'staging'") == []


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_database_that_is_not_utf8_works_or_is_refused_at_the_start(tmp_path, new_postgres, encoding):
    server, name = new_postgres(), f"lgd_test_{uuid.uuid4().hex[:12]}"
    execute(server, f"CREATE DATABASE {name} TEMPLATE template0 ENCODING '{encoding}' LOCALE 'C'")
    try:
        bank = Bank(tmp_path / "home", sa.make_url(server).set(database=name).render_as_string(False))
        if encoding == "LATIN1":
            assert "is in LATIN1" in bank.run(expect=2).err
        else:
            a_night_and_its_restatement(bank)
    finally:
        execute(server, f"DROP DATABASE {name} WITH (FORCE)")


# A publication refuses such a DELETE whatever the server's wal_level, so this needs no server of its own.
def test_replication_of_all_tables_lets_runs_be_cleared_away_and_dates_pruned(tmp_path, new_postgres):
    execute(url := new_postgres(), "CREATE PUBLICATION everything FOR ALL TABLES", "CREATE TABLE t (a int)")
    with pytest.raises(sa.exc.DBAPIError, match="replica identity"):
        execute(url, "DELETE FROM t")
    bank = Bank(tmp_path / "home", url)
    bank.configure(warehouse={"protection": True})
    bank.approve()
    for day in ("2025-06-02", "2025-06-10", "2025-06-27"):
        bank.copy_day(day)
        bank.run(day=day)
    bank.replace("exposures", "senior,1000000,EUR", "senior,900000000,EUR")
    bank.run(expect=3)
    bank.run("--accept", "A purchase")
    bank.lgd("prune", "--yes")
    assert bank.sql("select count(*) from lgd_dates where state = 'pruned'") == [(1,)]
    keyless = """SELECT relname FROM pg_class WHERE relkind = 'r' AND starts_with(relname, 'lgd_')
        AND relreplident = 'd' AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = oid AND indisprimary)"""
    assert bank.sql(keyless) == []


def test_a_connection_names_the_warehouse_and_its_password_never_shows(tmp_path, new_postgres, monkeypatch):
    url = sa.make_url(new_postgres())
    bank, password = Bank(tmp_path / "home"), url.password or "s3cr3t-word"
    bank.configure(warehouse={"url": None, "conn_id": "lgd_store"})
    assert "AIRFLOW_CONN_LGD_STORE" in bank.lgd("status", expect=2).err
    connection = url.set(drivername="postgres", password=password)
    monkeypatch.setenv("AIRFLOW_CONN_LGD_STORE", connection.render_as_string(False))
    bank.approve()
    bank.run()
    assert execute(url, "SELECT count(*) FROM lgd_scores") == [(15,)]
    monkeypatch.setenv("AIRFLOW_CONN_LGD_STORE", connection.set(database="absent").render_as_string(False))
    assert password not in bank.lgd("status", expect=1).err


READER = """
import os, sqlite3, sys
from lgd_models.config.home import Home
from lgd_models.errors import LgdError
from lgd_models.pipelines.installation import Installation

Installation(Home.open(sys.argv[2])).warehouse.close()  # Imports all it needs, while it may read that.
if os.geteuid() == 0:
    os.setuid(65534)
try:
    with Installation(Home.open(sys.argv[1])) as site, site.warehouse.read() as connection:
        print(connection.exec_driver_sql("select count(*) from lgd_scores").scalar())
    plain = sqlite3.connect(sys.argv[1] + "/warehouse.db")
    print(*plain.execute("select count(*) from lgd_scores").fetchone())
except LgdError as error:
    print(error)
"""


def test_a_reader_of_sqlite_who_may_not_write_reads_or_is_told_why_not(published):
    published.lgd("model", "list")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file in (*published.folder.glob("warehouse.db*"), published.folder / "lgd.toml"):
            Path(shutil.copy(file, folder)).chmod(0o444)

        def read():
            folder.chmod(0o555)
            command = [sys.executable, "-c", READER, folder, published.folder]
            done = subprocess.run(command, capture_output=True, text=True)
            folder.chmod(0o755)
            return done.stdout + done.stderr

        assert read().split() == ["15", "15"]
        for file in folder.glob("warehouse.db-*"):
            file.unlink()
        assert "-wal and -shm files are not beside it" in read()
