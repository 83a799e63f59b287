"""lgd status"""

from dataclasses import asdict
from datetime import UTC, datetime
from typing import Annotated

import typer

from lgd_models.cli.app import Json, app, open_home
from lgd_models.cli.printing import print_json, print_table, say
from lgd_models.errors import Blocked, LgdError


@app.command()
def status(
    context: typer.Context,
    last: Annotated[int, typer.Option(min=1, max=100_000, metavar="N", help="How many runs to show.")] = 10,
    as_json: Json = False,
) -> None:
    """Show recent runs, and fail if the last due date is not published.

    The exit status is then 3 if that date is blocked by its data, and otherwise 1.
    """
    from lgd_models.pipelines.runs import status
    from lgd_models.reports.formats import amount, percent

    home = open_home(context)
    found, synthetic = status.status(home, datetime.now(UTC), last), home.settings.synthetic
    if as_json:
        print_json({"published": found.published, **asdict(found), "synthetic": synthetic})
    else:
        say(("Synthetic data. " if synthetic else "") + found.headline)
        header = ["As of", "Run", "Status", "Exposures", "EAD", "LGD", "Started", "By"]
        rows = [
            [
                *(run.as_of_date, run.run_id, run.status),
                *(amount(run.exposures), amount(run.ead), percent(run.weighted_lgd)),
                *(f"{run.started_at.astimezone(found.deadline.tzinfo):%Y-%m-%d %H:%M}", run.started_by),
            ]
            for run in found.runs
        ]
        if rows:
            say()
            print_table(header, rows)
    if not found.published:
        raise typer.Exit((Blocked if found.state == "blocked" else LgdError).exit_status)
