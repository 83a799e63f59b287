"""Which folders the demo takes, and which dates. tests/demo/test_installed.py runs it to the end."""

from datetime import UTC, date, datetime

import pytest

from lgd_models.backtest.quarters import closed_quarters
from lgd_models.cli.main import main
from lgd_models.errors import LgdError, UsageError
from lgd_models.orchestration.environment import claim
from lgd_models.pipelines import demo


@pytest.fixture
def lgd(tmp_path, monkeypatch, capsys):
    """Runs the command as far as the drawing of the bank. Gives its exit status and standard error."""

    def stop(home, now):
        raise LgdError(f"Prepared {home.folder}")

    def run(*options):
        with pytest.raises(SystemExit) as stopped:
            main([*map(str, options), "demo"])
        return stopped.value.code, capsys.readouterr().err

    monkeypatch.setattr(demo, "prepare", stop)
    monkeypatch.delenv("LGD_HOME", raising=False)
    monkeypatch.chdir(tmp_path)
    return run


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_it_takes_a_folder_of_its_own_or_a_new_or_empty_one(lgd, tmp_path, monkeypatch):
    assert f"Prepared {tmp_path / 'lgd-demo'}" in lgd()[1]
    (tmp_path / "empty").mkdir()
    monkeypatch.setenv("LGD_HOME", "empty")
    assert f"Prepared {tmp_path / 'empty'}" in lgd()[1]
    assert f"Prepared {tmp_path / 'new' / 'deeper'}" in lgd("--home", "new/deeper")[1]


def test_a_real_home_is_never_touched(lgd, bank, tmp_path, monkeypatch):
    before = contents(bank.folder)
    status, said = lgd("--home", bank.folder)
    assert status == 2 and "a home that the demo did not make" in said
    monkeypatch.setenv("LGD_HOME", str(bank.folder))
    assert f"Prepared {tmp_path / 'lgd-demo'}" in lgd()[1]
    assert contents(bank.folder) == before


@pytest.mark.parametrize("home", ["lgd-demo", "lgd-demo/notes.txt", "lgd-demo/notes.txt/below"])
def test_other_folders_and_files_are_refused(lgd, tmp_path, home):
    (tmp_path / "lgd-demo").mkdir()
    (tmp_path / "lgd-demo" / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    status, said = lgd("--home", home)
    assert status == 2 and "lgd --home DIR demo" in said
    assert contents(tmp_path) == before


def test_a_second_demo_removes_only_what_the_first_made(lgd, tmp_path):
    lgd()
    home, elsewhere = tmp_path / "lgd-demo", tmp_path / "elsewhere"
    for folder in (home / "models", elsewhere):
        folder.mkdir()
    for file in (home / "models" / "old", home / "warehouse.db", home / "notes.txt", elsewhere / "kept"):
        file.write_text("text")
    (home / "feeds").symlink_to(elsewhere)
    assert "Prepared" in lgd()[1]
    assert {path.name for path in home.iterdir()} == {".lgd-demo", "lgd.toml", "notes.txt"}
    assert (elsewhere / "kept").exists()


def test_a_demo_whose_settings_were_edited_may_have_become_a_real_home(lgd, tmp_path):
    lgd()
    settings = tmp_path / "lgd-demo" / "lgd.toml"
    settings.write_text(settings.read_text().replace("synthetic = true", ""))
    before = contents(tmp_path)
    status, said = lgd()
    assert status == 2 and "has been edited" in said
    assert contents(tmp_path) == before


def test_nothing_is_removed_from_under_another_demo_or_an_airflow(lgd, tmp_path):
    with demo.claimed(tmp_path / "lgd-demo") as home:
        (home.folder / "warehouse.db").touch()
        with pytest.raises(UsageError, match="Another demo is running"), demo.claimed(home.folder):
            pass
    with claim(home):
        status, said = lgd()
    assert status == 2 and "Airflow is already running" in said
    assert (home.folder / "warehouse.db").exists()


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ("2026-12-21T15", ["2026-03-31", "2026-06-30", "2026-09-30", "2026-12-20"]),
        ("2026-12-31T23", ["2026-03-31", "2026-06-30", "2026-09-30", "2026-12-30"]),
        ("2027-01-01T01", ["2026-06-30", "2026-09-30", "2026-12-30", "2026-12-31"]),
        ("2027-01-01T12", ["2026-06-30", "2026-09-30", "2026-12-31"]),
        ("2028-03-01T06", ["2027-06-30", "2027-09-30", "2027-12-31", "2028-02-28", "2028-02-29"]),
    ],
)
def test_on_any_date_the_nights_end_yesterday_and_close_three_quarters(tmp_path, now, expected):
    with demo.claimed(tmp_path) as home:
        nights = demo.nights(home, datetime.fromisoformat(now).replace(tzinfo=UTC))
    assert nights == [date.fromisoformat(day) for day in expected]
    assert len(closed_quarters(nights)) == 3
