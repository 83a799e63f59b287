"""Where the LGD pages are, under Airflow's [api] base_url."""

from urllib.parse import urlencode, urlsplit

from airflow.sdk import conf

PAGES = "/lgd"


def _base_url() -> str:
    return str(conf.get("api", "base_url", fallback="") or "").rstrip("/")


def airflow_path() -> str:
    return f"{urlsplit(_base_url()).path}/"


def page_path(page: str = "") -> str:
    return f"{airflow_path().rstrip('/')}{PAGES}/{page}"


def page_url(page: str = "", **query: object) -> str:
    """For buttons and alerts. With no base_url this assumes what Airflow's own links do."""
    base = _base_url() or "http://localhost:8080"
    return f"{base}{PAGES}/{page}" + (f"?{urlencode(query)}" if query else "")
