"""The Airflow plugin: the timetable of the night, and the LGD pages. Every Airflow process loads this."""

from typing import Any

from airflow.plugins_manager import AirflowPlugin

from lgd_models.orchestration.links import AIRFLOW_APP, PAGES, page_path
from lgd_models.orchestration.timetable import NightlyTimetable


async def _pages(scope: Any, receive: Any, send: Any) -> None:
    """Imported on the first request, so that tasks and the scheduler do not pay for a web application."""
    from lgd_models.orchestration.web import app

    await app({**scope, AIRFLOW_APP: scope["app"]}, receive, send)


class LgdPlugin(AirflowPlugin):
    name = "lgd_models"
    timetables = [NightlyTimetable]
    fastapi_apps = [{"name": "LGD pages", "app": _pages, "url_prefix": PAGES}]
    external_views = [{"name": "LGD", "href": page_path(), "destination": "nav", "url_route": "lgd"}]
