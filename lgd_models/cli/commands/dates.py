"""lgd dates, sign-off, reopen and withdraw"""

from collections.abc import Callable
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from lgd_models.cli.app import AsOf, By, Json, app, open_home, parse_date
from lgd_models.cli.printing import print_json, print_table, say
from lgd_models.errors import UsageError

if TYPE_CHECKING:
    from lgd_models.pipelines.installation import Installation
    from lgd_models.warehouse.dates import DateEvent

Why = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for the record and the alert.")]


@app.command()
def dates(
    context: typer.Context,
    first: Annotated[date, typer.Option("--from", parser=parse_date, metavar="DATE", help="The first date.")],
    last: Annotated[date, typer.Option("--to", parser=parse_date, metavar="DATE", help="The last date.")],
    as_json: Json = False,
) -> None:
    """List the dates that are due or were published, each with its state."""
    from lgd_models.pipelines.installation import Installation
    from lgd_models.pipelines.runs.status import date_states

    if last < first:
        raise UsageError(f"--to {last} is before --from {first}. Swap them.")
    with Installation(open_home(context)) as site:
        states = date_states(site, first, last)
    if as_json:
        print_json([{"as_of": day, "state": state} for day, state in states.items()])
    elif states:
        print_table(["As of", "Day", "State"], [[day, f"{day:%a}", state] for day, state in states.items()])
    else:
        say(f"No date from {first} to {last} is due or was published.")


@app.command()
def sign_off(context: typer.Context, as_of: AsOf, by: By) -> None:
    """Make a published date final. It is not restated, withdrawn or pruned until it is reopened."""
    from lgd_models.pipelines.runs import closing

    _change(context, lambda site: closing.sign_off(site, as_of, by))


@app.command()
def reopen(context: typer.Context, as_of: AsOf, by: By, reason: Why) -> None:
    """Take back a date's sign-off, so that it can be restated or withdrawn."""
    from lgd_models.pipelines.runs import closing

    _change(context, lambda site: closing.reopen(site, as_of, by, reason))


@app.command()
def withdraw(context: typer.Context, as_of: AsOf, by: By, reason: Why) -> None:
    """Take a published date away from readers. It stays in the history, and can be run again."""
    from lgd_models.pipelines.runs import closing

    _change(context, lambda site: closing.withdraw(site, as_of, by, reason))


def _change(context: typer.Context, make: Callable[["Installation"], "DateEvent"]) -> None:
    from lgd_models.orchestration.announcements import announce_quietly
    from lgd_models.pipelines.installation import Installation
    from lgd_models.reports.date_changes import event_lines

    home = open_home(context)
    with Installation(home) as site:
        event = make(site)
    say("\n".join(event_lines(event, home.settings.reporting_currency)))
    announce_quietly(home)
