"""`lgd demo` as a new user meets it: installed into a new environment, and run outside the checkout."""

import json
import os
import re
import shlex
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from lgd_models.pipelines import demo

pytestmark = pytest.mark.system

CHECKOUT = Path(__file__).parents[2]
UV = [sys.executable, "-m", "uv"]


def run(*command, cwd):
    unset = ("LGD_HOME", "PYTHONPATH", "VIRTUAL_ENV", "GIT_DIR", "GIT_INDEX_FILE", "GIT_WORK_TREE")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The work tree as a commit, so that changes are tested before they are committed."""
    folder = tmp_path_factory.mktemp("repository")
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=CHECKOUT).stdout
    for name in (name for name in listed.split("\0") if (CHECKOUT / name).is_file()):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(CHECKOUT / name, folder / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], [*author, "commit", "--no-verify", "-m", "The work tree"]):
        run("git", *step, cwd=folder)
    return folder


@pytest.fixture
def install(tmp_path):
    """Gives the `lgd` of a new environment that has no extras."""
    environment = tmp_path / "environment"

    def installed(requirement):
        run(*UV, "venv", "--python", sys.executable, environment, cwd=tmp_path)
        pinned = ["--constraint", CHECKOUT / "constraints.txt"]
        run(*UV, "pip", "install", "--python", environment, *pinned, requirement, cwd=tmp_path)
        return environment / "bin" / "lgd"

    yield installed
    shutil.rmtree(environment, ignore_errors=True)


def rows(database, query):
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute(query).fetchall()


def test_from_a_wheel_it_shows_the_tree_the_night_the_reports_and_the_query(repository, install, tmp_path):
    run(*UV, "build", "--python", sys.executable, "--out-dir", tmp_path / "dist", cwd=repository)
    [wheel] = (tmp_path / "dist").glob("*.whl")
    lgd, home = install(wheel), tmp_path / "lgd-demo"
    shown = run(lgd, "demo", cwd=tmp_path)

    assert all(step in shown.stderr for step in ("Step 1 of 3", "lgd_nightly", "lgd_backtest"))
    assert all(
        f"if {name} " in shown.stdout for name in ("coverage_ratio", "collateral_type", "counterparty_type")
    )
    published = rows(home / "warehouse.db", re.search(r"SELECT .*?;", shown.stdout, re.DOTALL)[0])
    assert len(published) > 9000
    assert re.search(rf"\(synthetic data\)\.\n +Exposures +{len(published):,} ", shown.stdout)
    assert {row[1] for row in published} == {"model", "foundation", "fallback"}
    card, backtest = re.findall(r"(/\S+\.html)", shown.stdout)
    assert all("Synthetic data" in Path(page).read_text() for page in (card, backtest))

    explain, tomorrow, _ = re.findall(r"^  \S*lgd (.*)$", shown.stdout.split("To try next")[1], re.MULTILINE)
    assert published[0][0] in run(lgd, *shlex.split(explain), cwd=home).stdout
    assert "Published" in run(lgd, *shlex.split(tomorrow), cwd=home).stdout
    assert json.loads(run(lgd, "status", "--json", cwd=home).stdout)["published"]


def test_from_a_git_url_it_replaces_an_earlier_demo_in_the_named_home(repository, install, tmp_path):
    lgd, home = install(f"git+{repository.as_uri()}"), tmp_path / "my démo #1"
    with demo.claimed(home):
        (home / "warehouse.db").write_text("left by a demo that was interrupted")
    result = json.loads(run(lgd, "--home", home, "demo", "--json", cwd=tmp_path).stdout)

    assert result["synthetic"] and not (tmp_path / "lgd-demo").exists()
    runs = rows(home / "warehouse.db", "SELECT as_of_date FROM lgd_runs WHERE status = 'published'")
    assert [day for (day,) in runs] == result["nights"]
    assert len(result["verdicts"]) == 3
    # The bank is seeded and its model is sound, so a red or grey verdict is a defect.
    assert all(
        each["verdict"] in ("green", "amber") and each["workouts"] > 200 for each in result["verdicts"]
    )
