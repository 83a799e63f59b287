"""Where the LGD pages are, under Airflow's [api] base_url."""

import os
import sys
from urllib.parse import urlencode, urlsplit

PAGES = "/lgd"
AIRFLOW_APP = "lgd.airflow_app"
"""The key under which a request to the pages keeps Airflow's own application."""


def _base_url() -> str:
    """A command that sends an alert does not start Airflow just to read one setting."""
    if "airflow" not in sys.modules:
        return os.environ.get("AIRFLOW__API__BASE_URL", "").rstrip("/")
    from airflow.sdk import conf

    return str(conf.get("api", "base_url", fallback="") or "").rstrip("/")


def airflow_path() -> str:
    return f"{urlsplit(_base_url()).path}/"


def page_path(page: str = "") -> str:
    return f"{airflow_path().rstrip('/')}{PAGES}/{page}"


def page_url(page: str = "", **query: object) -> str:
    """For buttons and alerts. With no base_url this assumes what Airflow's own links do."""
    base = _base_url() or "http://localhost:8080"
    return f"{base}{PAGES}/{page}" + (f"?{urlencode(query)}" if query else "")
