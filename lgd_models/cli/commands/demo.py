"""lgd demo"""

import os
import shlex
import shutil
import sys
import textwrap
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from lgd_models.cli.app import Json, app
from lgd_models.cli.commands.run import print_outcome
from lgd_models.cli.printing import note, print_json, print_table, say
from lgd_models.reports.formats import amount, number

if TYPE_CHECKING:
    from lgd_models.pipelines.demo import Demo, Results

DEFAULT_FOLDER = "lgd-demo"


@app.command()
def demo(context: typer.Context, as_json: Json = False) -> None:
    """Show it all on a synthetic bank: train, approve, score nights in Airflow, and backtest.

    It works in ./lgd-demo, or in the home that you name if that is new, empty or an earlier demo.
    """
    note("Step 1 of 3: a synthetic bank, and a tree trained on its cash flows")
    from lgd_models.orchestration.embedded import run_dags
    from lgd_models.orchestration.environment import claim
    from lgd_models.pipelines import demo

    with demo.claimed(_folder(context.obj)) as home:
        # Nothing is removed from under an Airflow that is running on the earlier demo.
        with claim(home):
            demo.clear(home)
        made = demo.prepare(home, datetime.now(UTC))
        note(f"\nStep 2 of 3: {len(made.nights)} nights and the backtests that follow, through the DAGs")
        run_dags(home, list(made.dag_runs()))
        note("\nStep 3 of 3: the results\n")
        results = demo.results(made)
    if as_json:
        print_json({"synthetic": True, "home": str(home.folder), "nights": made.nights, **asdict(results)})
    else:
        _print_results(made, results)
        _print_next_steps(made, results)


def _folder(named: Path | None) -> Path:
    """LGD_HOME is often set to the real home, and that is no reason to go without the demo."""
    from lgd_models.config.home import Home
    from lgd_models.pipelines.demo import obstacle

    if named is None and os.environ.get("LGD_HOME"):
        if not (why := obstacle(Home.locate())):
            return Home.locate()
        note(f"LGD_HOME: {why}, so the demo uses ./{DEFAULT_FOLDER}.")
    return Home.locate(named or DEFAULT_FOLDER)


def _print_results(made: "Demo", results: "Results") -> None:
    summary = made.trained.summary
    _heading(f"The tree, from the cash flows of {summary.cases:,} synthetic defaults")
    say(results.model)
    rmse, of_mean = (number(metrics["rmse"]) for metrics in (summary.metrics, summary.metrics_of_mean))
    say(f"Out of fold: RMSE {rmse}, against {of_mean} for the mean.\n")
    _heading("The last night")
    print_outcome(made.home, results.night)
    say()
    _heading("The backtests (synthetic data)")
    print_table(
        ["Quarter", "Workouts", "Verdict"],
        [[each.quarter, amount(each.workouts), each.verdict] for each in results.verdicts],
    )
    say()
    _heading("The reports")
    say(f"  Model card  {made.trained.card}")
    say(f"  Backtest    {results.backtest_report}\n")
    _heading(f"What a capital engine would run on {made.home.folder / 'warehouse.db'}")
    say(textwrap.indent(f"{results.query};\n", "  "))
    print_table(
        list(results.first_rows[0]),
        [
            [
                row["exposure_id"],
                row["method"],
                amount(row["ead"]),
                number(row["lgd_final"]),
                *map(amount, (row["exposure_value"], row["unsecured"])),
            ]
            for row in results.first_rows
        ],
    )
    rest = results.night.totals["exposures"] - len(results.first_rows)
    say(f"... and {amount(rest)} more synthetic rows.\n")


def _print_next_steps(made: "Demo", results: "Results") -> None:
    last, exposure = made.nights[-1], results.first_rows[0]["exposure_id"]
    _heading("To try next")
    say(f"  export LGD_HOME={shlex.quote(str(made.home.folder))}")
    for command in (
        f"explain {exposure} --as-of {last}",
        f"run --as-of {last + timedelta(days=1)}",
        "airflow",
    ):
        say(f"  {_program()} {command}")


def _heading(text: str) -> None:
    say(f"== {text}")


def _program() -> str:
    """After `make demo` the environment is not active, and the bare name would not be found."""
    script = Path(sys.executable).with_name("lgd")
    return "lgd" if shutil.which("lgd") or not script.exists() else shlex.quote(str(script))
