"""The tasks of lgd_changes. A change can be made where there is no Airflow, so they ask the warehouse."""

from airflow.sdk import Asset, Context

from lgd_models.config.home import Home
from lgd_models.orchestration.announcements import announce
from lgd_models.orchestration.step import link_to
from lgd_models.pipelines.installation import Installation
from lgd_models.warehouse import dates

DATES = Asset("lgd_dates")
CHANNEL = "asset"


def alert(context: Context) -> None:
    announce(Home.open())


def find_changes(context: Context) -> list[dict[str, int]]:
    with Installation(Home.open()) as site, site.warehouse.read() as connection:
        return [{"event_id": event.event_id} for event in dates.unannounced(connection, CHANNEL)]


def emit(context: Context, event_id: int) -> None:
    with Installation(Home.open()) as site, site.warehouse.write() as connection:
        event = dates.event_by_id(connection, event_id)
        dates.mark_announced(connection, event_id, CHANNEL)
    link_to(context, "day", as_of=event.as_of)
    context["outlet_events"][DATES].extra = {
        "as_of": event.as_of.isoformat(),
        "run_id": event.run_id,
        "event": event.event,
        "event_id": event_id,
        "by": event.actor,
    }


def tell_nobody(context: Context, task_id: str) -> None:
    """This DAG runs four times an hour, and a warehouse that is away is the night's news."""
