"""A home for a test, driven through the lgd command as a user would drive it."""

import contextlib
import io
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import sqlalchemy as sa
import tomli_w

from lgd_models.cli.main import main
from lgd_models.config.urls import database_url

EXAMPLE = Path(__file__).parent / "example"
DAY = "2026-09-30"
LGD = [sys.executable, "-m", "lgd_models"]


@dataclass
class Result:
    status: int
    out: str
    err: str

    def table(self):
        text = dict.fromkeys(("exposure_id", "obligor_id", "key", "value"), "str")
        return pd.read_csv(io.StringIO(self.out), dtype=text, keep_default_na=False, na_values=[""])


class Bank:
    """Starts as the example book, with no model."""

    def __init__(self, folder, warehouse_url="sqlite:///warehouse.db"):
        self.folder = Path(shutil.copytree(EXAMPLE, folder))
        self.url = database_url(warehouse_url, "warehouse.url", self.folder)
        self.configure(warehouse={"url": warehouse_url})

    def lgd(self, *arguments, expect=0):
        out, err, status = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO(), 0
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), contextlib.chdir(self.folder):
            try:
                main(["--home", str(self.folder), *map(str, arguments)])
            except SystemExit as stop:
                status = stop.code
        out.flush()
        result = Result(status, out.buffer.getvalue().decode(), err.getvalue())
        assert expect is None or status == expect, result.err + result.out
        return result

    def start(self, *arguments, **options):
        """The command as a process of its own."""
        command = [*LGD, "--home", str(self.folder), *map(str, arguments)]
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)

    def configure(self, file="lgd.toml", **settings):
        path = self.folder / file
        path.write_text(tomli_w.dumps(merged(tomllib.loads(path.read_text()), settings)))

    def approve(self, name="main", start="2020-01-01", model="model.json", **policy):
        """Registers and approves a version, with these changes to the example's policy."""
        shutil.copy(EXAMPLE / "policy.toml", self.folder / "own.toml")
        self.configure("own.toml", **policy)
        said = self.lgd("model", "register", model, "--name", name, "--policy", "own.toml", "--by", "author")
        label = said.out.split()[1].rstrip(".")
        self.lgd("model", "approve", label, "--by", "approver", "--from", start)
        return label

    def file(self, feed, day=DAY):
        return self.folder / "feeds" / day / f"{feed}.csv"

    def write(self, feed, text, day=DAY):
        self.file(feed, day).parent.mkdir(parents=True, exist_ok=True)
        self.file(feed, day).write_text("".join(f"{line.strip()}\n" for line in text.strip().splitlines()))
        self.configure(feeds={feed: {"path": f"feeds/{{as_of}}/{feed}.csv"}})

    def replace(self, feed, old, new, day=DAY):
        text = self.file(feed, day).read_text()
        assert old in text
        self.file(feed, day).write_text(text.replace(old, new, 1))

    def append(self, feed, *lines, day=DAY):
        with self.file(feed, day).open("a") as file:
            file.writelines(f"{line}\n" for line in lines)

    def copy_day(self, day, source=DAY):
        shutil.copytree(self.folder / "feeds" / source, self.folder / "feeds" / day)

    def run(self, *options, day=DAY, expect=0):
        return self.lgd("run", "--as-of", day, *options, expect=expect)

    def scores(self, day=DAY):
        return self.lgd("export", "--as-of", day).table().set_index("exposure_id")

    def issues(self, day=DAY):
        return self.lgd("export", "--as-of", day, "--issues").table()

    def sql(self, statement):
        engine = sa.create_engine(self.url, poolclass=sa.NullPool)
        with engine.begin() as connection:
            result = connection.execute(sa.text(statement))
            return [tuple(row) for row in result] if result.returns_rows else None


def merged(settings, changes):
    """None removes a key."""
    result = dict(settings)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, dict) and isinstance(result.get(key), dict):
            result[key] = merged(result[key], value)
        else:
            result[key] = value
    return result


def expected():
    return pd.read_csv(EXAMPLE / "expected.csv", dtype={"exposure_id": "str"}).set_index("exposure_id")


def assert_as_expected(scores, but=()):
    """The example's right answers, for all its exposures but these."""
    right = expected().drop(list(but))
    pd.testing.assert_frame_equal(
        scores.loc[right.index, right.columns], right, check_dtype=False, atol=1e-6, rtol=0
    )
