"""lgd test-alert"""

import typer

from lgd_models.cli.app import app, open_home
from lgd_models.cli.printing import say
from lgd_models.errors import LgdError, UsageError
from lgd_models.user import this_user


@app.command()
def test_alert(context: typer.Context) -> None:
    """Send a test alert on every channel under [alerts], and say which took it."""
    from lgd_models.orchestration.alerts import CHANNELS, Alert, send
    from lgd_models.orchestration.links import page_url
    from lgd_models.orchestration.operations import read_operations

    operations = read_operations(open_home(context).folder)
    channels = [channel for channel in CHANNELS if getattr(operations.alerts, channel)]
    if not channels:
        raise UsageError("lgd.toml names nobody to alert. Add email, webhook or notify under [alerts].")
    alert = Alert("test", "A test of the LGD alerts", f"Sent by {this_user()}. Nothing is wrong.", page_url())
    faults = []
    for channel in channels:
        fault = send(alert, channel, operations)
        say(f"{channel}: {'failed' if fault else 'sent'}")
        faults += [fault] if fault else []
    if faults:
        raise LgdError("\n".join(faults))
