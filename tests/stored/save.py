"""Saves today's stored formats as a fixture: python -m tests.stored.save N

It needs pg_dump, and LGD_TEST_POSTGRES_URL. All the data is the example's, or made up here.
"""

import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
from datetime import UTC
from pathlib import Path

import sqlalchemy as sa

from tests.bank import DAY, Bank

NEXT = "2026-10-01"
TRAINED = ("regression_tree", "fractional_logit", "lookup", "logit+spline", "knn", "svr", "boosting")

DATES = (DAY, NEXT, "2026-10-02", "2026-10-03")
READ = (
    "lgd_scores_history", "lgd_capital", "lgd_protection", "lgd_dates", "lgd_date_events", "lgd_runs",
    "lgd_data_issues", "lgd_models", "lgd_model_events", "lgd_realised", "lgd_backtests",
)  # fmt: skip


def defaults():
    draw = random.Random(1)
    required = "default_id,exposure_id,default_date,ead_at_default"
    yield f"{required},resolution_date,loss,exposure_class,coverage_ratio"
    for number in range(60):
        coverage = round(draw.uniform(0, 2), 2)
        loss = max(0, round(70 - 35 * coverage + draw.gauss(0, 15)))
        yield f"D{number},X{number},2025-0{1 + number % 9}-15,100,2026-06-30,{loss},corporate,{coverage}"


def train(bank, number, estimator, *options):
    """Makes the version of this number, and keeps what it predicts."""
    usual = ("--name", "trained", "--features", "coverage_ratio", "--by", "author", "--as-of", DAY)
    bank.lgd("model", "train", "--estimator", estimator, *usual, *options)
    predicted = bank.lgd("model", "predict", f"trained@{number}", f"feeds/{DAY}/defaults.csv").table()
    predicted["prediction"].to_csv(bank.folder / f"said/trained@{number}.csv", index=False)


def fill(bank):
    """Something of everything that is stored, and what the commands say of it."""
    bank.configure(synthetic=True, staging={"shard_rows": 8})
    bank.write(
        "overrides",
        "exposure_id,lgd,reason,approved_by,expires\n0001,0.6,weak covenants,committee,2027-01-01",
    )
    bank.append("exposures", "0016,C15,corporate,corporate,NL,retail,senior,lots,EUR,4,,")
    bank.write("defaults", "\n".join(defaults()))
    bank.copy_day(NEXT)
    for number, estimator in enumerate(TRAINED, 1):
        train(bank, number, estimator)
    bank.lgd("model", "approve", "trained@1", "--by", "approver", "--from", "2020-01-01")
    bank.run()
    bank.lgd("realised", "--as-of", DAY)
    bank.lgd("backtest", "--quarter", "2026Q3")
    bank.lgd("model", "retire", "trained@1", "--by", "approver")
    bank.approve()
    bank.run("--restate", "the approved tree")
    (bank.folder / "said/scores.csv").write_text(bank.lgd("export", "--as-of", DAY).out)


def fill_with_sources(bank):
    """Two sources, one of them a delta, a regime, a calibrated version and dates in every state."""
    bank.write("defaults", "\n".join(defaults()))
    for day in DATES[1:]:
        bank.copy_day(day)
    for number, day in enumerate(DATES):
        rows = [f"new,{n},corporate,{1000 + number},EUR,500,Branch" for n in range(number, number + 2)]
        heading = "change,exposure_id,exposure_class,ead,currency,undrawn,legal_entity"
        bank.file("branch", day).write_text("\n".join([heading, *rows, ""]))
    sources = [
        {"name": "head", "path": "feeds/{as_of}/exposures.csv"},
        {"name": "branch", "path": "feeds/{as_of}/branch.csv", "id_prefix": "B-", "mode": "delta"},
    ]
    bank.configure(
        synthetic=True,
        feeds={"exposures": sources},
        staging={"shard_rows": 8},
        warehouse={"keep": ["legal_entity"], "protection": True},
    )
    bank.lgd("realised", "--as-of", DAY)
    for number, estimator in enumerate(("scorecard", "forest", "blend"), 1):
        train(bank, number, estimator)
    bank.lgd("model", "calibrate", "trained@1", "--output", "calibrated.toml")
    train(bank, 4, "scorecard", "--policy", "calibrated.toml")
    bank.approve(regime="eu", floors=None, foundation_classes=None)
    bank.run()
    bank.lgd("backtest", "--quarter", "2026Q3")
    bank.lgd("sign-off", "--as-of", DAY, "--by", "approver")
    bank.lgd("reopen", "--as-of", DAY, "--by", "approver", "--reason", "a late booking")
    bank.replace("exposures", "1000000", "1000001")
    bank.run("--restate", "a late booking")
    bank.lgd("sign-off", "--as-of", DAY, "--by", "approver")
    for day in DATES[1:3]:
        bank.run(day=day)
    bank.lgd("withdraw", "--as-of", DATES[2], "--by", "approver", "--reason", "a holiday")
    inspector = sa.inspect(sa.create_engine(bank.url, poolclass=sa.NullPool))
    columns = {name: [each["name"] for each in inspector.get_columns(name)] for name in READ}
    (bank.folder / "said/tables.json").write_text(
        json.dumps({"columns": columns, "rows": rows_in(bank, columns)})
    )


def rows_in(bank, columns):
    """As text, with times in UTC."""

    def text(cell):
        return str(cell.astimezone(UTC) if getattr(cell, "tzinfo", None) else cell)

    quoted = {name: ", ".join(f'"{column}"' for column in own) for name, own in columns.items()}
    return {
        name: sorted(list(map(text, row)) for row in bank.sql(f"select {listed} from {name}"))
        for name, listed in quoted.items()
    }


HOMES = {"": fill, "-sources": fill_with_sources}


def save(file, url, fill):
    with tempfile.TemporaryDirectory() as scratch:
        bank = Bank(Path(scratch, "home"), url)
        (bank.folder / "said").mkdir()
        fill(bank)
        if bank.url.get_backend_name() == "postgresql":
            target = bank.url.set(drivername="postgresql").render_as_string(hide_password=False)
            dump = subprocess.check_output(
                ["pg_dump", "--inserts", "--no-owner", "--no-privileges", target], text=True
            )
            lines = [
                line
                for line in dump.splitlines(keepends=True)
                if not line.startswith(("\\restrict", "\\unrestrict"))
            ]
            (bank.folder / "warehouse.sql").write_text("".join(lines))
            bank.configure(warehouse={"url": None})
        shutil.rmtree(bank.folder / "reports" / "models")
        shutil.make_archive(str(file), "zip", bank.folder)


def main(number):
    folder = Path(__file__).parent / f"format-{number}"
    folder.mkdir()
    os.environ["LOGNAME"] = "operator"
    server = sa.make_url(os.environ["LGD_TEST_POSTGRES_URL"])
    own = server.set(database="lgd_stored").render_as_string(hide_password=False)
    with sa.create_engine(server, isolation_level="AUTOCOMMIT").connect() as connection:
        for suffix, filled in HOMES.items():
            save(folder / f"sqlite{suffix}", "sqlite:///warehouse.db", filled)
            connection.exec_driver_sql("CREATE DATABASE lgd_stored")
            try:
                save(folder / f"postgresql{suffix}", own, filled)
            finally:
                connection.exec_driver_sql("DROP DATABASE lgd_stored WITH (FORCE)")


if __name__ == "__main__":
    main(int(sys.argv[1]))
