"""lgd airflow"""

import signal
import sys
from typing import Annotated

import typer

from lgd_models.cli.app import app, open_home
from lgd_models.cli.printing import note, say

_STOP = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@app.command()
def airflow(
    context: typer.Context,
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1. 0 takes any free port.")] = 8080,
    user: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[:ROLE]",
            help="A login; repeat it for more. Roles: viewer, user, op, admin. Default: one, named admin.",
        ),
    ] = None,
) -> None:
    """Start Airflow with the LGD DAGs and pages, on loopback, until Ctrl-C."""
    from lgd_models.orchestration.server import serve

    home = open_home(context)
    for number in _STOP:
        # nohup asks for a hang-up to be ignored.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
    try:
        with serve(home, port, user or ["admin"]) as server:
            say(f"Airflow is at {server.url} and the LGD pages are at {server.url}/plugin/lgd")
            for name, password in server.passwords.items():
                # A password is shown to a person, but not written to a log.
                which = f"the password {password}" if sys.stdout.isatty() else "its password"
                say(f"Log in as {name} with {which}, kept in {server.password_file}")
            say("Ctrl-C stops it.")
            sys.stdout.flush()
            server.watch()
    except KeyboardInterrupt:
        note("Airflow has stopped.")


def _interrupt(*_: object) -> None:
    """Only the first signal counts: a second would cut the stopping short and leave processes behind."""
    for number in _STOP:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt
