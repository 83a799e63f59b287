"""lgd report"""

from dataclasses import asdict

import typer

from lgd_models.cli.app import AsOf, Json, Output, app, open_home
from lgd_models.cli.printing import print_json, say
from lgd_models.errors import Blocked, UsageError


@app.command()
def report(context: typer.Context, as_of: AsOf, output: Output = None, as_json: Json = False) -> None:
    """Write a date's nightly report as one HTML file, with Great Expectations' Data Docs.

    A blocked date gets a report of its findings, and the exit status is then 3.
    """
    home = open_home(context)
    from lgd_models.cli.csv_output import destination
    from lgd_models.pipelines.installation import Installation
    from lgd_models.pipelines.reporting.report import reported_run, store
    from lgd_models.reports.blocks import as_text
    from lgd_models.reports.movement import movement_blocks

    with Installation(home) as site:
        stored = store(reported_run(site, as_of))
    found, location = stored.report, str(output or stored.location)
    if output:
        with destination(output) as file:
            file.write(stored.copy().encode())
    if as_json:
        document = asdict(found)
        if found.movement:
            document["movement"]["change"] = found.movement.change
        print_json({"report": location, "data_docs": stored.data_docs, **document})
    else:
        if found.movement:
            say(as_text(movement_blocks(found.movement, every_part=False)) + "\n")
        say(f"Report: {location}\nData Docs: {stored.data_docs}")
    if found.summary is None:
        stop = Blocked if found.run.status == "blocked" else UsageError
        raise stop(
            f"{as_of} is not published: run {found.run.run_id} is {found.run.status}. The report says why."
        )
