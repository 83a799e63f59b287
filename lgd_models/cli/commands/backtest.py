"""lgd backtest"""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lgd_models.cli.app import Json, app, open_home, or_in_home
from lgd_models.cli.csv_output import destination
from lgd_models.cli.printing import note, print_json, print_table, say
from lgd_models.errors import UsageError
from lgd_models.reports.formats import amount, number, percent
from lgd_models.user import this_user

if TYPE_CHECKING:
    from lgd_models.backtest.battery import Backtest
    from lgd_models.reports.backtest import Background

MAX_NAMED = 5


@app.command()
def backtest(
    context: typer.Context,
    quarter: Annotated[
        str | None,
        typer.Option(metavar="2026Q3", help="Test the LGDs that were published, and store the result."),
    ] = None,
    file: Annotated[
        Path | None,
        typer.Option(
            "--file",
            metavar="FILE",
            callback=or_in_home,
            help="Test any model instead: columns predicted, realised[, ead].",
        ),
    ] = None,
    reference: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            callback=or_in_home,
            help="That model's development sample, with the same columns.",
        ),
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the HTML report here.")] = None,
    as_json: Json = False,
) -> None:
    """Test LGDs against realised losses. A red verdict is a result, and exits with 0."""
    if quarter is not None and file is None and reference is None:
        document = _of_quarter(context, quarter, output)
    elif file is not None and quarter is None:
        document = _of_files(context, file, reference, output)
    else:
        raise UsageError("Give either --quarter 2026Q3, or --file FILE with --reference FILE.")
    if as_json:
        print_json(document)
    else:
        _print(document)


def _of_quarter(context: typer.Context, quarter: str, output: Path | None) -> dict[str, Any]:
    from lgd_models.backtest.quarters import Quarter
    from lgd_models.pipelines.backtesting.due_quarters import backtest_quarter
    from lgd_models.pipelines.installation import Installation

    wanted = Quarter.parse(quarter)
    with Installation(open_home(context)) as site:
        outcome, done = backtest_quarter(site, wanted, by=this_user())
    if output:
        _write(done.page, output)
    where = {"quarter": outcome.quarter, "as_of": outcome.as_of, "report": str(output or outcome.report)}
    return _document(done.backtest, done.background) | where


def _of_files(
    context: typer.Context, file: Path, reference: Path | None, output: Path | None
) -> dict[str, Any]:
    from lgd_models.config.backtest import BacktestSettings
    from lgd_models.config.home import Home
    from lgd_models.config.quality import QualitySettings
    from lgd_models.pipelines.backtesting.files import backtest_files
    from lgd_models.reports.backtest import backtest_page

    settings, quality = BacktestSettings(), QualitySettings()
    if (Home.locate(context.obj) / "lgd.toml").is_file():
        own = open_home(context).settings
        settings, quality = own.backtest, own.quality
    result, background = backtest_files(file, reference, settings, quality.max_bad_share)
    for place, cause in background.left_out[:MAX_NAMED]:
        note(f"{place}, {cause}. The row is left out.")
    if output:
        _write(backtest_page(result, background, settings), output)
    return _document(result, background) | {"report": output and str(output)}


def _write(page: str, output: Path) -> None:
    with destination(output) as file:
        file.write(page.encode())


def _document(result: "Backtest", background: "Background") -> dict[str, Any]:
    return {
        "verdict": result.verdict.light,
        "reasons": result.verdict.reasons,
        "notes": result.verdict.notes,
        "metrics": result.metrics["all"],
        "tests": [asdict(test) for test in result.results],
        "reference_metrics": result.reference_metrics,
        "segment_metrics": {name: values for name, values in result.metrics.items() if name != "all"},
        "sample": background.counts,
        "left_out": [{"case": case, "reason": reason} for case, reason in background.left_out],
        "shares": background.shares,
    }


def _print(document: Mapping[str, Any]) -> None:
    say(f"Verdict: {document['verdict']}")
    for line in (*document["reasons"], *document["notes"]):
        say(f"  {line}")
    say()
    for label, count in document["sample"].items():
        say(f"{label}: {count:,}")
    say()
    print_table(
        ["test", "light", "cases", "found", "against", "p", "power", "remark"],
        [
            [
                test["name"],
                test["light"],
                amount(test["n"]),
                *(number(test[key]) for key in ("value", "expected", "p_value")),
                percent(test["power"], 0),
                test["reason"],
            ]
            for test in document["tests"]
            if test["segment"] == "all"
        ],
    )
    say()
    say(
        f"Report: {document['report']}"
        if document["report"]
        else "For segments and plots, add --output FILE.html."
    )
