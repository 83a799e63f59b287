"""The lgd.toml that `lgd init --from` writes for a bank's files."""

import shutil
import tomllib
from datetime import date

import pytest

from lgd_models.config.home import Home
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.pull import pull_feed
from lgd_models.pipelines.new_home import settings_for
from tests.bank import DAY, Bank, assert_as_expected
from tests.feeds.books import table, workbook


@pytest.fixture
def proposed(tmp_path):
    """Writes files and the lgd.toml for them. Gives its text, and a function that reads columns by it."""

    def run(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        text = settings_for([tmp_path / name for name in files], tmp_path).text
        (tmp_path / "lgd.toml").write_text(text)

        def read(feed, *names):
            extract = pull_feed(Home.open(tmp_path), feed, date(2026, 9, 30), tmp_path / feed)
            return list(table(Archive(tmp_path / feed, extract), names).values())

        return text, read

    return run


def test_the_example_scores_by_what_init_writes(tmp_path):
    bank = Bank(tmp_path / "home")
    (bank.folder / "lgd.toml").unlink()
    bank.replace("exposures", "exposure_id,", "LoanNr,")
    files = sorted(file.relative_to(bank.folder) for file in (bank.folder / "feeds" / DAY).iterdir())
    assert f"Next: lgd check --as-of {DAY}" in bank.lgd("init", "--from", *files).out
    text = (bank.folder / "lgd.toml").read_text()
    assert 'columns.exposure_id = "LoanNr"  # GUESS' in text
    assert tomllib.loads(text)["feeds"]["fx_rates"] == {"path": "feeds/{as_of}/fx_rates.csv"}
    bank.approve()
    bank.run()
    assert_as_expected(bank.scores())
    assert "left as it is" in bank.lgd("init", "--from", files[0]).out
    assert (bank.folder / "lgd.toml").read_text() == text
    assert "is not a file" in bank.lgd("init", "--from", "absent.csv", expect=2).err


def test_notation_codes_and_dates_in_names(proposed):
    loans = "Loan No;Balance;Asset Class;Ccy;Default Date;Status\n"
    loans += "1;1.250,50;Mortgage;SEK;15.03.2026;A\n2;7;X9;SEK;ND5;B\n"
    text, read = proposed({"in/book_20260929.csv": loans, "in/book_20260930.csv": loans})
    settings = tomllib.loads(text)
    assert settings["reporting_currency"] == "SEK"
    assert {key: settings["feeds"]["exposures"][key] for key in ("path", "decimal", "date_order")} == {
        "path": "in/book_{as_of:%Y%m%d}.csv",
        "decimal": ",",
        "date_order": "dmy",
    }
    right = [[1250.5, 7], ["retail_mortgage", "x9"], [date(2026, 3, 15), None]]
    assert read("exposures", "ead", "exposure_class", "default_date") == right
    assert '# values.exposure_class.X9 = ""' in text
    assert '# where.Status = ["A", "B"]' in text


def test_what_cannot_be_told_is_a_gap_and_no_guess(proposed):
    files = {
        "loans.csv": "LoanNr;Xq;Default Date\n1;5;03/04/2026\n",
        "notes.pdf": "%PDF-1.7",
        "staff.csv": "a,b\nc,d\n",
    }
    text, _ = proposed(files)
    assert tomllib.loads(text)["feeds"]["exposures"].keys() == {"path", "columns"}
    for gap in (
        'It could be "Xq" (5)',
        "could be 2026-04-03 or 2026-03-04",
        "is a PDF document",
        "looks like no feed",
    ):
        assert any(
            line.startswith("# TO DO:") and gap in line for line in text.replace("\n#  ", "").splitlines()
        )


def test_two_books_that_number_alike_with_items_and_links_apart(proposed):
    loans = "exposure_id,ead,exposure_class\n1001,5,corporate\n"
    _, read = proposed(
        {
            "north/loans.csv": loans,
            "south/loans.csv": loans,
            "south/links.csv": "ItemNr,LoanNr\n7,1001\n",
            "south/items.csv": "ItemNr,Type,Value\n7,Term deposit,900\n",
        }
    )
    assert read("exposures", "exposure_id") == [["north-1001", "south-1001"]]
    assert read("collateral", "exposure_id", "collateral_type", "market_value") == [
        ["south-1001"],
        ["cash"],
        [900],
    ]


def test_sheets_months_and_signs(proposed):
    loans = [["Loan ID", "Balance", "Exposure class", "Default date"], [1, "$5", "corporate", "Dec-2015"]]
    text, read = proposed(
        {"all.xlsx": workbook(Loans=loans, Empty=[], Rates=[["Currency", "Rate"], ["EUR", 1.1]])}
    )
    assert read("exposures", "currency", "default_date") == [["USD"], [date(2015, 12, 1)]]
    assert read("fx_rates", "rate") == [[1.1]]
    assert 'sheet = "Rates"' in text


@pytest.mark.parametrize(
    ("content", "layout"),
    [
        ("|100|082009|5.5\n|101|092009|7\n", {"header": False}),
        (
            "A100   Alder     1250.50 NL\n" * 2 + "B2     Birch       25.00 DE\n" * 2,
            {"header": False, "widths": [7, 5, 13, 2]},
        ),
        ("exposure_id,ead,exposure_class\n1,5,corporate\nMade by the core system\n", {"skip_last": 1}),
    ],
)
def test_layouts(proposed, content, layout):
    settings = tomllib.loads(proposed({"loans.txt": content})[0])["feeds"]["exposures"]
    assert settings == {"path": "loans.txt", **layout}


def test_a_files_text_stays_text(proposed):
    content = 'exposure_id,"Balance\n[warehouse]",exposure_class\n"1\nurl = 2",5,"a""\nb = \x7f"\n'
    text, read = proposed({"{loans}.csv": content})
    assert tomllib.loads(text)["warehouse"] == {"url": "sqlite:///warehouse.db"}
    assert read("exposures", "ead") == [[5]]


def test_a_real_pool_and_its_properties(proposed, real_data, tmp_path):
    folder = shutil.copytree(real_data / "cmbs", tmp_path / "data")
    feeds = tomllib.loads(settings_for(sorted(folder.iterdir()), tmp_path).text)["feeds"]
    assert feeds["exposures"]["columns"]["ead"] == "reportPeriodEndActualBalanceAmount"
    assert (
        feeds["collateral"]["columns"].items()
        >= {"collateral_id": "propertyNumber", "exposure_id": "assetNumber"}.items()
    )
