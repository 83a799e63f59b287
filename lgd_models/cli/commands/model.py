"""lgd model register, approve, retire, list, show and predict"""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lgd_models.cli.app import By, Json, Output, VersionName, model_app, open_home, or_in_home, parse_date
from lgd_models.cli.printing import note, print_json, print_table, say
from lgd_models.errors import LgdError

if TYPE_CHECKING:
    from lgd_models.pipelines.installation import Installation

Reason = Annotated[str | None, typer.Option(metavar="TEXT", help="Why, for the record.")]


def _open(context: typer.Context) -> "Installation":
    from lgd_models.pipelines.installation import Installation

    return Installation(open_home(context))


def _renew_card(site: "Installation", version: str) -> None:
    """The decision is on record by now, and a damaged version has to be able to retire."""
    from lgd_models.pipelines.modelling.card import store_card

    try:
        store_card(site, version)
    except LgdError as error:
        note(f"The model card was not renewed: {error}")


@model_app.command()
def register(
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", callback=or_in_home, help="A tree file, or another JSON model.")
    ],
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The model's name.")],
    policy: Annotated[
        Path, typer.Option("--policy", metavar="FILE", callback=or_in_home, help="Its policy.")
    ],
    by: By,
    as_json: Json = False,
) -> None:
    """Store a model file with its policy as a new version."""
    from lgd_models.pipelines.modelling import registration
    from lgd_models.pipelines.modelling.card import store_card

    with _open(context) as site:
        version = registration.register(site, file, name=name, policy_file=policy, by=by)
        card = store_card(site, version.label)
    if as_json:
        print_json(registration.summary(version, in_force=False) | {"card": card})
    else:
        say(f"Registered {version.label}. Its card is {card}")
        say(f"Someone else can now approve it: lgd model approve {version.label} --by USER --from DATE")


@model_app.command()
def approve(
    context: typer.Context,
    version: VersionName,
    by: By,
    start: Annotated[
        date, typer.Option("--from", parser=parse_date, metavar="DATE", help="Its first as-of date.")
    ],
    reason: Reason = None,
) -> None:
    """Put a version in force from a date. Its author cannot, nor can anyone who is not a listed approver."""
    from lgd_models.pipelines.modelling.approval import approval_warnings

    with _open(context) as site:
        site.registry.approve(version, by, start, reason)
        say(f"{version} is approved from {start}.")
        _renew_card(site, version)
        for warning in approval_warnings(site, version, start):
            note(warning)


@model_app.command()
def retire(
    context: typer.Context,
    version: VersionName,
    by: By,
    start: Annotated[
        date | None,
        typer.Option(
            "--from",
            parser=parse_date,
            metavar="DATE",
            help="The first date that it does not score. Default: all.",
        ),
    ] = None,
    reason: Reason = None,
) -> None:
    """End a version's approval. What it has published stays."""
    with _open(context) as site:
        site.registry.retire(version, by, start, reason)
        _renew_card(site, version)
        left = ", ".join(each.label for each in site.registry.in_force(start or site.home.today()))
    say(f"{version} is retired{f' from {start}' if start else ''}.")
    say(f"In force {'then' if start else 'today'}: {left or 'no version, so the night will be blocked'}.")


@model_app.command("list")
def list_versions(context: typer.Context, as_json: Json = False) -> None:
    """List the versions, and which are in force today."""
    from lgd_models.pipelines.modelling import registration

    with _open(context) as site:
        found = registration.summaries(site, site.home.today())
    if as_json:
        print_json(found)
    elif not found:
        say("There are no model versions. Add one with lgd model train or lgd model register.")
    else:
        rows = [
            [each["model_version"], each["estimator"], each["status"], "yes" if each["in_force"] else ""]
            + [each[key] for key in ("author", "approved_by", "effective_from")]
            + [registration.scope_text(each["scope"])]
            for each in found
        ]
        print_table(
            ["Version", "Estimator", "Status", "In force", "Author", "Approver", "From", "Covers"], rows
        )


@model_app.command()
def show(
    context: typer.Context,
    version: VersionName,
    policy: Annotated[bool, typer.Option("--policy", help="Print its policy file instead.")] = False,
    as_json: Json = False,
) -> None:
    """Print a version's approvals, and its tree, table or coefficients."""
    from lgd_models.pipelines.modelling import registration

    with _open(context) as site:
        if as_json:
            print_json(registration.in_full(site, version, site.home.today()))
        else:
            found = site.registry.get(version)
            say(found.policy_text.rstrip() if policy else registration.describe(found))


@model_app.command()
def predict(
    context: typer.Context,
    version: VersionName,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", callback=or_in_home, help="A table with the model's drivers.")
    ],
    output: Output = None,
) -> None:
    """Write the file's rows as CSV with the model's own prediction, before any bucket, add-on or floor."""
    from lgd_models.cli.csv_output import write_csv
    from lgd_models.pipelines.modelling import registration

    with _open(context) as site:
        write_csv([registration.predict(site.registry.get(version), file)], output)
