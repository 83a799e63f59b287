import json
import socket
import sys
import uuid
from datetime import date

import pytest
import sqlalchemy as sa

from lgd_models.config.feeds import FeedSettings
from lgd_models.errors import Blocked, LgdError, Unavailable, UsageError
from lgd_models.feeds.pull import missing
from lgd_models.feeds.sources.snapshots import Snapshots
from tests.conftest import required
from tests.feeds.books import cells, table

QUERY = "select * from loans where day = :as_of"


@pytest.fixture
def new_mariadb():
    server = sa.make_url(required("LGD_TEST_MARIADB_URL", "a MariaDB user who may create databases"))
    name = f"lgd_test_{uuid.uuid4().hex[:12]}"
    execute(server, f"create database {name}")
    yield lambda: server.set(database=name).render_as_string(hide_password=False)
    execute(server, f"drop database {name}")


def execute(url, *statements):
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


@pytest.fixture(params=["sqlite", "postgres", "mariadb"])
def source(request, tmp_path):
    """The URL of a database with two loans today and one yesterday."""
    is_file = request.param == "sqlite"
    url = f"sqlite:///{tmp_path}/a #1.db" if is_file else request.getfixturevalue(f"new_{request.param}")()
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
        connection.exec_driver_sql(
            "create table loans (day date, written text, exposure_id text, obligor_id numeric(20, 2), "
            "ead numeric(18, 3), exposure_class text, rating float, default_date timestamp null)"
        )
        connection.exec_driver_sql(
            "insert into loans values "
            "('2026-09-30', '2026-09-30', '007', 9007199254740993, 12.5, 'corporate', 6, '2026-03-04 10:00'),"
            "('2026-09-30', '2026-09-30', '008', null, 1.125, 'corporate', null, null),"
            "('2026-09-29', '2026-09-29', '009', 1, 1, 'corporate', 1, null)"
        )
    return url


def test_a_query_gives_exact_values(pulled, source):
    archive = pulled(
        url=source, query=QUERY, control='select count(*) as "rows" from loans where day = :as_of'
    )
    assert table(archive, ["exposure_id", "obligor_id", "ead", "rating", "default_date"]) == {
        "exposure_id": ["007", "008"],
        "obligor_id": ["9007199254740993", None],
        "ead": [12.5, 1.125],
        "rating": ["6", None],
        "default_date": [date(2026, 3, 4), None],
    }


@pytest.mark.parametrize(
    "query",
    [
        "select * from loans where written = :as_of;",
        "-- today's; see :notes\nselect * from loans where day = :as_of and exposure_class not like '% :x;'",
        "with l as (select * from loans) select * from l where day between :as_of and :as_of",
    ],
)
def test_ordinary_sql(pulled, source, query):
    assert cells(pulled(url=source, query=query), "exposure_id") == ["007", "008"]


def test_the_order_of_a_result_is_not_data(pulled, source):
    queries = (f"{QUERY} order by ead", f"{QUERY} order by ead desc", f"{QUERY} and ead > 2")
    up, down, fewer = (pulled(url=source, query=query).extract.source_sha256 for query in queries)
    assert up == down != fewer


@pytest.mark.parametrize(
    "query",
    [
        "delete from loans returning *",
        "select 1; commit; delete from loans",
        "with gone as (delete from loans returning *) select * from gone",
        "with one as (select 1) delete from loans returning *",
        "select * from loans where day = '{as_of}'",
        "select * from loans where day = :day",
    ],
)
def test_a_query_only_reads_and_binds(pulled, source, query):
    with pytest.raises((UsageError, Blocked)):
        pulled(url=source, query=query)
    assert len(pulled(url=source, query="select * from loans")) == 3


def test_postgres_refuses_a_function_that_writes(pulled, new_postgres):
    url = new_postgres()
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
        connection.exec_driver_sql("create sequence numbers")
    query = "select nextval('numbers') as exposure_id, 1 as ead, :as_of::text as exposure_class"
    with pytest.raises(UsageError, match="may only read"):
        pulled(url=url, query=query)


def test_a_missing_table_blocks_and_an_empty_day_is_waited_for(pulled, source, tmp_path):
    with pytest.raises(Blocked, match="absent"):
        pulled(url=source, query="select * from absent")
    feed = FeedSettings(url=source, query=QUERY)
    assert missing("exposures", feed, date(2026, 9, 30), tmp_path) is None
    assert "no rows" in missing("exposures", feed, date(2026, 10, 1), tmp_path)


def test_a_missing_sqlite_file_blocks_and_is_not_created(pulled, tmp_path):
    with pytest.raises(Blocked, match="there is no database"):
        pulled(url="sqlite:///absent.db", query=QUERY)
    assert not (tmp_path / "absent.db").exists()


def test_no_password_shows(pulled, new_postgres, monkeypatch):
    monkeypatch.setenv("SOURCE_PASSWORD", "s3cr@t/word")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"postgresql://lgd:${{SOURCE_PASSWORD}}@127.0.0.1:{closed.getsockname()[1]}/loans"
        with pytest.raises(Unavailable) as refused:
            pulled(url=url, query=QUERY)
    with pytest.raises(LgdError) as no_driver:
        pulled(url=url.replace("postgresql", "nosuch"), query=QUERY)
    server = sa.make_url(new_postgres())
    server = server.set(password=server.password or "s3cret")
    query = "select 1 as exposure_id, 1 as ead, 'corporate' as exposure_class"
    extract = pulled(url=server.render_as_string(hide_password=False), query=query).extract
    assert ":***@" in extract.source
    assert "s3cr" not in f"{refused.value} {no_driver.value} {extract.model_dump_json()}"


def test_queries_on_one_database_see_one_moment(pulled, source):
    if source.startswith("sqlite"):
        execute(source, "pragma journal_mode = wal")
    count = 'select count(*) as "rows" from loans where day = :as_of'
    with Snapshots() as snapshots:
        assert len(pulled(url=source, query=QUERY, snapshots=snapshots)) == 2
        execute(source, "insert into loans (day, exposure_id) values ('2026-09-30', '010')")
        with pytest.raises(Blocked):
            pulled(url=source, query="select * from absent", snapshots=snapshots)
        assert len(pulled(url=source, query=QUERY, control=count, snapshots=snapshots)) == 2
    assert len(pulled(url=source, query=QUERY, control=count)) == 3


def test_a_locked_table_and_a_slow_query_time_out(pulled, source):
    backend = sa.make_url(source).get_backend_name()
    lock = {"sqlite": "begin exclusive", "postgresql": "lock table loans"}.get(
        backend, "lock tables loans write"
    )
    with sa.create_engine(source, poolclass=sa.NullPool).connect() as holder:
        holder.exec_driver_sql(lock)
        with pytest.raises(Unavailable, match="It timed out.* timeout_seconds under .feeds.exposures."):
            pulled(url=source, query=QUERY, timeout_seconds=0.2)
    endless = "select count(*) as ead from " + ", ".join(f"loans t{n}" for n in range(24))
    with pytest.raises(Unavailable, match="It timed out"):
        pulled(url=source, query=endless, timeout_seconds=0.2)


def test_a_connection_gives_the_database_of_a_source_and_its_join(pulled, source, monkeypatch):
    url = sa.make_url(source)
    fields = {"conn_type": url.get_backend_name(), "host": url.host, "port": url.port, "schema": url.database}
    monkeypatch.setenv(
        "AIRFLOW_CONN_CORE", json.dumps(fields | {"login": url.username, "password": url.password})
    )
    join = {"query": "select exposure_id, ead from loans", "on": "exposure_id"}
    archive = pulled(
        conn_id="core", query="select exposure_id, exposure_class from loans order by 1", join=join
    )
    assert cells(archive, "ead") == [12.5, 1.125, 1]


@pytest.mark.parametrize("server", ["postgres", "mariadb"])
def test_a_timestamp_and_a_querys_own_dates_take_the_homes_day(pulled, request, server):
    url = request.getfixturevalue(f"new_{server}")()
    utc, kind = (
        ("set time zone 'UTC'", "timestamptz")
        if server == "postgres"
        else ("set time_zone = '+00:00'", "timestamp")
    )
    rows = "insert into loans values (1, '2026-09-29 22:30', '2026-01-14 22:30'), "
    rows += "(2, '2026-09-30 10:00', '2026-07-14 22:30')"
    execute(url, utc, f"create table loans (exposure_id int, seen {kind}, default_date {kind})", rows)
    query = "select * from loans where cast(seen as date) = :as_of order by 1"
    archive = pulled(
        url=url, query=query, constants={"ead": 1, "exposure_class": "x"}, timezone="Europe/Amsterdam"
    )
    assert cells(archive, "default_date") == [date(2026, 1, 14), date(2026, 7, 15)]


def test_mariadbs_bits_comments_and_errors(pulled, new_mariadb):
    url = new_mariadb()
    execute(
        url,
        "create table loans (exposure_id int, `a;b` int, live bit(1))",
        "insert into loans values (1, 5, 1), (2, 6, 0)",
    )
    query = "# today's loans; see :notes\n"
    query += "select exposure_id, `a;b` as ead, live, 'it\\'s; 5%' as exposure_class from loans"
    assert cells(pulled(url=url, query=query, where={"live": 1}), "ead") == [5]
    assert cells(pulled(url=url, query=query, where={"live": False}), "ead") == [6]
    with pytest.raises(Blocked, match="Unknown column"):
        pulled(url=url, query="select absent from loans")


def test_a_missing_extra_is_named(pulled, monkeypatch, unused_port):
    monkeypatch.setitem(sys.modules, "pymysql", None)
    with pytest.raises(UsageError, match=r"lgd_models\[mysql\]"):
        pulled(url=f"mysql+pymysql://lgd@127.0.0.1:{unused_port}/core", query=QUERY)
