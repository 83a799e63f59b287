import socket
from datetime import date

import pytest
import sqlalchemy as sa

from lgd_models.config.feeds import FeedSettings
from lgd_models.errors import Blocked, LgdError, Unavailable, UsageError
from lgd_models.feeds.pull import missing
from tests.feeds.books import cells, table

QUERY = "select * from loans where day = :as_of"


@pytest.fixture(params=["sqlite", "postgresql"])
def source(request, tmp_path):
    """The URL of a database with two loans today and one yesterday."""
    is_file = request.param == "sqlite"
    url = f"sqlite:///{tmp_path}/a #1.db" if is_file else request.getfixturevalue("new_postgres")()
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
        connection.exec_driver_sql(
            "create table loans (day date, written text, exposure_id text, obligor_id numeric(20, 2), "
            "ead numeric(18, 3), exposure_class text, rating float, default_date timestamp)"
        )
        connection.exec_driver_sql(
            "insert into loans values "
            "('2026-09-30', '2026-09-30', '007', 9007199254740993, 12.5, 'corporate', 6, '2026-03-04 10:00'),"
            "('2026-09-30', '2026-09-30', '008', null, 1.125, 'corporate', null, null),"
            "('2026-09-29', '2026-09-29', '009', 1, 1, 'corporate', 1, null)"
        )
    return url


def test_a_query_gives_exact_values(pulled, source):
    archive = pulled(url=source, query=QUERY, control="select count(*) as rows from loans where day = :as_of")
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
