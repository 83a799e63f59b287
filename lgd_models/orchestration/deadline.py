"""The task of lgd_deadline."""

from datetime import UTC, datetime

from airflow.sdk import Context

from lgd_models.config.home import Home
from lgd_models.orchestration.alerts import Alert, Notifier
from lgd_models.orchestration.step import Stopped, link_to


def check_deadline(context: Context) -> None:
    from lgd_models.pipelines.runs.status import status

    link = link_to(context, "")
    state = status(Home.open(), datetime.now(UTC))
    if not state.published:
        title = f"LGDs for {state.due} missed their deadline"
        Notifier(Alert("deadline", title, state.headline, link))(context)
        raise Stopped(state.headline, silent=True)
