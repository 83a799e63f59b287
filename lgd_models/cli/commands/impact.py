"""lgd impact"""

from dataclasses import asdict
from typing import Annotated

import typer

from lgd_models.cli.app import AsOf, Json, app, open_home
from lgd_models.cli.printing import print_json, say


@app.command()
def impact(
    context: typer.Context,
    as_of: AsOf,
    version: Annotated[
        str | None,
        typer.Argument(metavar="[NAME@N]", help="The candidate. Leave it out to see a shock alone."),
    ] = None,
    shock: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WHAT=CHANGE",
            help="Change the market values of a collateral type, of a Basel class or of all, "
            "as in real_estate=-20%. May be repeated.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Show what a candidate, or a shock to collateral, would change on a date. Publishes nothing."""
    home = open_home(context)
    from lgd_models.pipelines.installation import Installation
    from lgd_models.pipelines.modelling.impact import impact
    from lgd_models.reports.blocks import as_text
    from lgd_models.reports.impact import impact_blocks

    with Installation(home) as site:
        found = impact(site, version, as_of, shock or ())
    if as_json:
        document = asdict(found)
        comparison = document.pop("comparison")
        print_json(document | comparison)
    else:
        say(as_text(impact_blocks(found)))
