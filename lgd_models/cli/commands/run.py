"""lgd run and lgd export"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from lgd_models.cli.app import AsOf, Json, Output, app, open_home
from lgd_models.cli.printing import print_json, say
from lgd_models.errors import UsageError
from lgd_models.reports.formats import amount, percent
from lgd_models.user import this_user

if TYPE_CHECKING:
    from lgd_models.config.home import Home
    from lgd_models.pipelines.nightly import Outcome


@app.command()
def run(
    context: typer.Context,
    as_of: AsOf,
    restate: Annotated[str | None, typer.Option(metavar="REASON", help="Replace a published date.")] = None,
    accept: Annotated[
        str | None, typer.Option(metavar="REASON", help="Let the night through the gates.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Pull, validate, score, audit and publish one date."""
    from lgd_models.pipelines import nightly

    home = open_home(context)
    outcome = nightly.run(home, as_of, by=this_user(), restate=restate, accept=accept)
    if restate:
        from lgd_models.orchestration.announcements import announce_quietly

        announce_quietly(home)
    if as_json:
        print_json(asdict(outcome))
    else:
        print_outcome(home, outcome)


def print_outcome(home: "Home", outcome: "Outcome") -> None:
    totals, currency = outcome.totals, home.settings.reporting_currency
    book = " (synthetic data)" if home.settings.synthetic else ""
    if outcome.status == "unchanged":
        say(f"{outcome.as_of} is already published from the same inputs, by run {outcome.run_id}{book}.")
    else:
        say(f"Published {outcome.as_of} as run {outcome.run_id}{book}.")
    say(f"  Exposures         {totals['exposures']:,} ({totals['fallback_exposures']:,} fell back)")
    say(f"  EAD               {currency} {amount(totals['ead'])}")
    say(f"  EAD-weighted LGD  {percent(totals.get('weighted_lgd'))}")
    counts = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in outcome.findings.items())
    say(f"  Findings          {counts or 'none'}")
    if counts:
        say(f"To list them: lgd export --as-of {outcome.as_of} --issues")
    for alert in outcome.alerts:
        say(alert)


@app.command()
def export(
    context: typer.Context,
    as_of: AsOf,
    issues: Annotated[
        bool, typer.Option("--issues", help="The findings of the date's last run instead.")
    ] = False,
    capital: Annotated[
        bool, typer.Option("--capital", help="The columns of lgd_capital: the scores, and the secured parts.")
    ] = False,
    output: Output = None,
) -> None:
    """Write a date's published scores as CSV, by default on standard output."""
    from lgd_models.cli.csv_output import write_csv
    from lgd_models.pipelines.runs.export import findings, scores

    if issues and capital:
        raise UsageError("--issues and --capital are different tables. Give one of the two.")
    home = open_home(context)
    write_csv(findings(home, as_of) if issues else scores(home, as_of, capital=capital), output)
