"""Saves today's stored formats as a fixture: python -m tests.stored.save N

It needs pg_dump, and LGD_TEST_POSTGRES_URL. All the data is the example's, or made up here.
"""

import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import sqlalchemy as sa

from tests.bank import DAY, Bank

NEXT = "2026-10-01"
TRAINED = ("regression_tree", "fractional_logit", "lookup", "logit+spline", "knn", "svr", "boosting")


def defaults():
    draw = random.Random(1)
    required = "default_id,exposure_id,default_date,ead_at_default"
    yield f"{required},resolution_date,loss,exposure_class,coverage_ratio"
    for number in range(60):
        coverage = round(draw.uniform(0, 2), 2)
        loss = max(0, round(70 - 35 * coverage + draw.gauss(0, 15)))
        yield f"D{number},X{number},2025-0{1 + number % 9}-15,100,2026-06-30,{loss},corporate,{coverage}"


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
    said = bank.folder / "said"
    said.mkdir()
    for number, estimator in enumerate(TRAINED, 1):
        options = ("--name", "trained", "--features", "coverage_ratio", "--by", "author", "--as-of", DAY)
        bank.lgd("model", "train", "--estimator", estimator, *options)
        predicted = bank.lgd("model", "predict", f"trained@{number}", f"feeds/{DAY}/defaults.csv").table()
        predicted["prediction"].to_csv(said / f"trained@{number}.csv", index=False)
    bank.lgd("model", "approve", "trained@1", "--by", "approver", "--from", "2020-01-01")
    bank.run()
    bank.lgd("realised", "--as-of", DAY)
    bank.lgd("backtest", "--quarter", "2026Q3")
    bank.lgd("model", "retire", "trained@1", "--by", "approver")
    bank.approve()
    bank.run("--restate", "the approved tree")
    (said / "scores.csv").write_text(bank.lgd("export", "--as-of", DAY).out)


def save(folder, name, url):
    with tempfile.TemporaryDirectory() as scratch:
        bank = Bank(Path(scratch, "home"), url)
        fill(bank)
        if name == "postgresql":
            target = sa.make_url(url).set(drivername="postgresql").render_as_string(hide_password=False)
            dump = subprocess.check_output(
                ["pg_dump", "--inserts", "--no-owner", "--no-privileges", target], text=True
            )
            lines = [
                line
                for line in dump.splitlines(keepends=True)
                if not line.startswith(("\\restrict", "\\unrestrict"))
            ]
            (bank.folder / "warehouse.sql").write_text("".join(lines))
            bank.configure(warehouse=None)
        shutil.rmtree(bank.folder / "reports" / "models")
        shutil.make_archive(str(folder / name), "zip", bank.folder)


def main(number):
    folder = Path(__file__).parent / f"format-{number}"
    folder.mkdir()
    os.environ["LOGNAME"] = "operator"
    save(folder, "sqlite", "sqlite:///warehouse.db")
    server = sa.make_url(os.environ["LGD_TEST_POSTGRES_URL"])
    with sa.create_engine(server, isolation_level="AUTOCOMMIT").connect() as connection:
        connection.exec_driver_sql("CREATE DATABASE lgd_stored")
        try:
            save(
                folder, "postgresql", server.set(database="lgd_stored").render_as_string(hide_password=False)
            )
        finally:
            connection.exec_driver_sql("DROP DATABASE lgd_stored WITH (FORCE)")


if __name__ == "__main__":
    main(int(sys.argv[1]))
