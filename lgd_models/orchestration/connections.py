"""Has Airflow resolve each `conn_id` of lgd.toml, from its secrets backends or its own database."""

from lgd_models.config.connections import Connection, use_resolver


def use_airflow_connections() -> None:
    use_resolver(_from_airflow)


def _from_airflow(conn_id: str) -> Connection | None:
    from airflow.sdk import BaseHook
    from airflow.sdk.exceptions import AirflowNotFoundException

    try:
        found = BaseHook.get_connection(conn_id)
    except AirflowNotFoundException:
        return None
    return Connection(
        conn_type=found.conn_type,
        host=found.host,
        port=found.port,
        login=found.login,
        password=found.password,
        database=found.schema,
        extra=found.extra_dejson,
    )
