"""Alerts of each restatement, reopening and withdrawal, once on each channel. This imports no Airflow.

Whoever makes a change calls this at once. What could not be delivered then is left to lgd_changes.
"""

import logging

from lgd_models.config.home import Home
from lgd_models.errors import LgdError, Unavailable
from lgd_models.orchestration.alerts import CHANNELS, Alert, send
from lgd_models.orchestration.links import page_url
from lgd_models.orchestration.operations import read_operations
from lgd_models.pipelines.installation import Installation
from lgd_models.reports.date_changes import event_lines, event_title
from lgd_models.warehouse import dates

log = logging.getLogger(__name__)


def announce(home: Home) -> None:
    operations, faults = read_operations(home.folder), []
    with Installation(home) as site:
        for channel in CHANNELS:
            with site.warehouse.read() as connection:
                pending = dates.unannounced(connection, channel)
            for event in pending:
                if event.event != "signed_off":
                    message = "\n".join(event_lines(event, home.settings.reporting_currency))
                    alert = Alert(
                        event.event, event_title(event), message, page_url("day", as_of=event.as_of)
                    )
                    if fault := send(alert, channel, operations):
                        faults += [f'The alert "{alert.title}" did not reach everyone.', fault]
                        break
                with site.warehouse.write() as connection:
                    dates.mark_announced(connection, event.event_id, channel)
    if faults:
        raise Unavailable("\n".join(dict.fromkeys(faults)))


def announce_quietly(home: Home) -> None:
    """The change is on record by now, so an alert that fails must not look like a change that failed."""
    try:
        announce(home)
    except LgdError as error:
        log.warning("%s\nThe DAG lgd_changes tries again.", error)
