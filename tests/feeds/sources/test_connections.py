import json

import pytest

from lgd_models.config import connections
from lgd_models.config.connections import Connection, connection_url
from lgd_models.config.urls import redact
from lgd_models.errors import UsageError

AS_JSON = {"conn_type": "postgres", "host": "db", "port": "5433", "login": "lgd", "password": "p@ss/w0rd"}


@pytest.mark.parametrize(
    "text",
    [
        "postgres://lgd:p%40ss%2Fw0rd@db:5433/core?sslmode=require&cursor=dictcursor",
        "postgresql://lgd:p%40ss%2Fw0rd@db:5433/core?__extra__=%7B%22sslmode%22%3A%22require%22%7D",
        json.dumps(AS_JSON | {"schema": "core", "extra": {"sslmode": "require"}}),
        json.dumps(AS_JSON | {"schema": "core", "extra": '{"sslmode": "require"}'}),
    ],
)
def test_a_connection_in_the_environment_in_airflows_forms(text, monkeypatch, tmp_path):
    monkeypatch.setenv("AIRFLOW_CONN_CORE_DB", text)
    url = connection_url("core_db", "warehouse.conn_id", tmp_path).render_as_string(hide_password=False)
    assert url == "postgresql+psycopg://lgd:p%40ss%2Fw0rd@db:5433/core?sslmode=require"
    assert redact("refused p@ss/w0rd and p%40ss%2Fw0rd") == "refused *** and ***"


@pytest.mark.parametrize("text", ["sqlite:///Core.db", '{"conn_type": "sqlite", "host": "Core.db"}'])
def test_a_sqlite_connection_is_relative_to_the_home(text, monkeypatch, tmp_path):
    monkeypatch.setenv("AIRFLOW_CONN_CORE", text)
    assert connection_url("core", "x", tmp_path).database == str(tmp_path / "Core.db")


def test_a_resolver_is_asked_first_and_its_tokens_are_hidden(monkeypatch):
    monkeypatch.setenv("AIRFLOW_CONN_LAKE", "aws://other")
    known = {"lake": Connection(conn_type="aws", extra={"aws_session_token": "t0ken-of-the-lake"})}
    connections.use_resolver(known.get)
    try:
        assert connections.resolve("lake", "x") is known["lake"]
        with pytest.raises(UsageError, match="no Connection .* AIRFLOW_CONN_POND"):
            connections.resolve("pond", "x")
    finally:
        connections.use_resolver(None)
    assert redact("t0ken-of-the-lake") == "***"


@pytest.mark.parametrize("text", ["postgres://lgd:hun/ter2@db/core", '{"password": "hun/ter2"', "hun/ter2"])
def test_a_malformed_connection_is_not_quoted(text, monkeypatch):
    monkeypatch.setenv("AIRFLOW_CONN_CORE", text)
    with pytest.raises(UsageError, match="is not a Connection") as error:
        connections.resolve("core", "x")
    assert "hun" not in str(error.value)
