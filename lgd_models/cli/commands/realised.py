"""lgd realised"""

from typing import Any

import typer

from lgd_models.cli.app import AsOf, Json, Output, app, open_home
from lgd_models.cli.printing import note, print_json
from lgd_models.reports.formats import percent


@app.command()
def realised(context: typer.Context, as_of: AsOf, output: Output = None, json: Json = False) -> None:
    """Work out each default's realised LGD, store it in lgd_realised, and print it as CSV."""
    from lgd_models.cli.csv_output import write_csv
    from lgd_models.pipelines.defaults.workouts import publish_realised
    from lgd_models.pipelines.installation import Installation
    from lgd_models.workout.realised import COLUMNS

    with Installation(open_home(context)) as site:
        workouts = publish_realised(site, as_of)
    rows, summary = workouts.table[list(COLUMNS)].sort_values("default_id"), workouts.summary()
    dates = ("default_date", "resolution_date")
    rows = rows.assign(**{name: rows[name].dt.strftime("%Y-%m-%d") for name in dates})
    if output or not json:
        write_csv([rows], output)
    if json:
        print_json({**summary, "workouts": rows.to_dict("records")})
    _note_counts(summary)


def _note_counts(summary: dict[str, Any]) -> None:
    for found in summary["findings"]:
        done = found["consequence"].replace("_", " ")
        note(f"{found['rows']:,} {done} ({found['rule']}): {found['example']}")
    counts = {status: summary[status] for status in ("closed", "open", "merged")} | summary["left_out"]
    listed = ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
    note(
        f"{summary['defaults_read']:,} defaults read: {listed}. {summary['flows_left_out']:,} flows left out."
    )
    if summary["findings"]:
        note("Every finding is in lgd_data_issues, where step is 'realised'.")
    note(
        f"Long-run average LGD {percent(summary['long_run_average'])}, with open workouts projected; "
        f"{percent(summary['closed_average'])} for the closed ones."
    )
