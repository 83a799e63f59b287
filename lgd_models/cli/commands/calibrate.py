"""lgd model calibrate"""

import re
from datetime import date
from typing import Annotated

import typer

from lgd_models.cli.app import Json, Output, VersionName, model_app, open_home, parse_date
from lgd_models.cli.printing import note, print_json, say
from lgd_models.cli.training_options import Data, DateColumn, Obligor, Seed, Target, listed
from lgd_models.errors import UsageError


@model_app.command()
def calibrate(
    context: typer.Context,
    label: VersionName,
    output: Output = None,
    as_of: Annotated[
        date | None,
        typer.Option(
            parser=parse_date,
            metavar="DATE",
            help="The date of the workouts. Default: that of the version's training.",
        ),
    ] = None,
    data: Data = None,
    target: Target = None,
    obligor: Obligor = None,
    date_column: DateColumn = None,
    downturn_years: Annotated[
        str,
        typer.Option(
            metavar="YEARS",
            help="Years of default in each downturn, such as 2008-2010,2020. "
            "Default: the worst of the macro feed.",
        ),
    ] = "",
    downturn_date: Annotated[
        date | None, typer.Option(parser=parse_date, metavar="DATE", help="A day with downturn macro values.")
    ] = None,
    margin_a: Annotated[
        float, typer.Option(metavar="X", help="The margin for deficiencies, as a fraction.")
    ] = 0,
    margin_b: Annotated[float, typer.Option(metavar="X", help="The margin for changes, as a fraction.")] = 0,
    confidence: Annotated[
        float, typer.Option(metavar="X", help="That of the margin for estimation error.")
    ] = 0.9,
    factor_by: Annotated[
        str | None,
        typer.Option(metavar="DRIVER", help="Of the in-default factor. Default: as in the policy."),
    ] = None,
    grades: Annotated[
        int | None, typer.Option(metavar="N", help="Propose the bounds too, of at most so many grades.")
    ] = None,
    recovery_rates: Annotated[
        bool,
        typer.Option("--recovery-rates", help="Estimate the collateral's recovery rates from liquidations."),
    ] = False,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Propose a policy for a version from realised LGDs, and print it under its evidence."""
    from lgd_models.cli.csv_output import destination
    from lgd_models.development.choices import Choices
    from lgd_models.pipelines.defaults.driver_columns import spelled
    from lgd_models.pipelines.installation import Installation
    from lgd_models.pipelines.modelling.calibration import propose
    from lgd_models.pipelines.modelling.training_data import DataRequest
    from lgd_models.reports.calibration_evidence import evidence_lines
    from lgd_models.reports.policy_file import policy_file

    by = spelled([factor_by])[0] if factor_by else None
    choices = Choices(
        _years(downturn_years), margin_a, margin_b, confidence, by, seed, grades, recovery_rates
    )
    request = DataRequest((), data, target, obligor, date_column, as_of)
    with Installation(open_home(context)) as site:
        proposal = propose(site, label, request, choices, downturn_date)
    lines = evidence_lines(proposal.evidence)
    text = policy_file(proposal.policy, lines)
    if output or not json:
        with destination(output) as file:
            file.write(text.encode())
    if json:
        print_json({**proposal.evidence, "policy": proposal.policy.model_dump(exclude_none=True)})
    elif output:
        say("\n".join(lines))
    note(f"{label} is unchanged. To use the proposal, train or register a new version with it as --policy.")


def _years(text: str) -> tuple[int, ...]:
    years: set[int] = set()
    for item in listed(text):
        span = re.fullmatch(r"(\d{4})(?:-(\d{4}))?", item)
        if span is None or (span[2] or span[1]) < span[1]:
            raise UsageError(f'--downturn-years: "{item}" is no year or range. Write it as 2008-2010,2020.')
        years.update(range(int(span[1]), int(span[2] or span[1]) + 1))
    return tuple(sorted(years))
