"""lgd prune"""

from dataclasses import asdict
from datetime import date
from itertools import groupby
from typing import Annotated

import typer

from lgd_models.cli.app import Json, app, open_home, parse_date
from lgd_models.cli.printing import print_json, print_table, say


@app.command()
def prune(
    context: typer.Context,
    before: Annotated[
        date | None,
        typer.Option(
            parser=parse_date, metavar="DATE", help="Only earlier dates. Default: keep a full year."
        ),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Drop them. Without this, only show them.")] = False,
    as_json: Json = False,
) -> None:
    """Drop old daily runs and their archives. Month-ends, and what backtests need, stay."""
    from lgd_models.pipelines.installation import Installation
    from lgd_models.pipelines.runs import retention

    with Installation(open_home(context)) as site:
        plan = retention.plan(site, before)
        if not as_json and plan.drop:
            rows = []
            for month, grouped in groupby(plan.drop, lambda dropped: f"{dropped.as_of:%Y-%m}"):
                days = list(grouped)
                kept = " ".join(str(day.day) for day in plan.keep if f"{day:%Y-%m}" == month)
                listed = " ".join(str(dropped.as_of.day) for dropped in days)
                rows.append([month, listed, kept, f"{sum(dropped.scores for dropped in days):,}"])
            print_table(["Month", "Days to drop", "Days to keep", "Scores to drop"], rows)
        if yes:
            retention.prune(site, plan)
    if as_json:
        print_json(asdict(plan) | {"dropped": yes})
    elif not plan.drop:
        say(f"There is nothing to drop{f' before {plan.before}' if plan.before else ''}.")
    else:
        say("They are dropped." if yes else "Nothing is dropped yet. To drop them for good, add --yes.")
