"""lgd explain and lgd replay"""

from dataclasses import asdict
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from lgd_models.cli.app import Json, app, open_home, parse_date
from lgd_models.cli.printing import print_json, print_table, say
from lgd_models.errors import Refused

if TYPE_CHECKING:
    from lgd_models.pipelines.runs.replay import Replay

PastDate = Annotated[
    date | None, typer.Option("--as-of", parser=parse_date, metavar="DATE", help="A published date.")
]
PastRun = Annotated[
    int | None,
    typer.Option(
        "--run", min=1, max=2**31 - 1, metavar="RUN_ID", help="A run, which may have been restated."
    ),
]


@app.command()
def explain(
    context: typer.Context,
    exposure_id: Annotated[
        str, typer.Argument(metavar="EXPOSURE_ID", help="The exposure, as its feed names it.")
    ],
    as_of: PastDate = None,
    run_id: PastRun = None,
    as_json: Json = False,
) -> None:
    """Show how one exposure's published LGD came about."""
    home = open_home(context)
    from lgd_models.pipelines.installation import Installation
    from lgd_models.pipelines.reporting import explanation
    from lgd_models.reports.blocks import as_text
    from lgd_models.reports.explanation import explanation_blocks, explanation_document

    with Installation(home) as site:
        found = explanation.explain(explanation.once_published(site, as_of, run_id), exposure_id)
    if as_json:
        print_json(explanation_document(found))
    else:
        say(("Synthetic data.\n" if found.run.synthetic else "") + as_text(explanation_blocks(found)))
    if found.warnings:
        raise Refused(found.warnings[-1])


@app.command()
def replay(
    context: typer.Context, as_of: PastDate = None, run_id: PastRun = None, as_json: Json = False
) -> None:
    """Score a past date again from its archived feeds, and compare it with what was published.

    The exit status is 4 where they differ, or the archive is damaged.
    """
    home = open_home(context)
    from lgd_models.pipelines.installation import Installation
    from lgd_models.pipelines.reporting import explanation
    from lgd_models.pipelines.runs.replay import replay

    with Installation(home) as site:
        found = replay(explanation.once_published(site, as_of, run_id))
    if as_json:
        differences = [asdict(each) for each in found.differences]
        print_json({"identical": found.identical, **vars(found), "differences": differences})
    else:
        _print_replay(found)
        for name, change in found.corrections.items():
            say(f"\nCorrection ({name}): {change}")
    if not found.identical:
        raise Refused(f"The replay of {found.as_of} differs from run {found.run_id}. {_advice(found)}")


def _advice(found: "Replay") -> str:
    if found.corrections:
        return (
            f"It was published with lgd {found.published_code_version}, before the correction of: "
            f"{', '.join(found.corrections)}. To publish corrected figures, run it with --restate REASON."
        )
    if found.code_version == found.published_code_version:
        return "Code and archive are as they were, so check the warehouse against a backup."
    return (
        f"It was published with lgd {found.published_code_version}, and no correction since explains this. "
        "Replay it with that release, on a backup from before the upgrade."
    )


def _print_replay(found: "Replay") -> None:
    scored = (
        f"{found.exposures:,} exposures of {found.as_of}, scored again with {', '.join(found.model_versions)}"
    )
    if found.blocked:
        say(f"Today the feeds of {found.as_of} would be blocked:\n{found.blocked}")
        return
    if found.identical:
        say(f"Identical: {scored}, give every figure that run {found.run_id} published.")
        return
    say(f"Of {scored}, {found.exposures_differing:,} differ from run {found.run_id}.\n")
    print_table(["Column", "Rows that differ"], [[name, f"{n:,}"] for name, n in found.by_column.items()])
    say()
    rows = [
        [each.exposure_id, each.column, *("-" if v is None else v for v in (each.published, each.replayed))]
        for each in found.differences
    ]
    print_table(["Exposure", "Column", "Published", "Replayed"], rows)
    if len(rows) < found.by_column.total():
        say(f"These are the first {len(rows)} of {found.by_column.total():,} differences.")
