"""What is cut short, half written, of another day or past a limit is caught."""

import gzip
import zipfile
from datetime import date

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lgd_models.config.feeds import FeedSettings
from lgd_models.errors import Blocked, Refused
from lgd_models.feeds import pull
from lgd_models.feeds.archive import Archive
from lgd_models.feeds.sources import files, limits, records
from tests.feeds.books import BOOK, LINKS, SHORT, cells, parquet, rule, table, text, typed_rows, workbook
from tests.feeds.sources.test_forms import FORMS, zipped

pytestmark = pytest.mark.slow

THREE = SHORT + "1,1000,corporate\n2,2000.25,corporate\n3,4000,corporate\n"


@pytest.mark.parametrize(
    "content",
    [
        THREE + "4,50",
        THREE + "4,50\n",
        THREE + "4",
        THREE + '4,5000,"corp',
        THREE + '4,5000,"corp\n',
        THREE + "\0" * 50,
        THREE.encode("utf-16")[:-1],
        (THREE + "é").encode()[:-1],
        SHORT + '1,5,"corporate\n2,5,corporate\n3,5,"corporate"\n',
        SHORT + '1,5,"corporate\n2,5,corporate"\n',
        SHORT.strip() + ",curr",
        *(FORMS[form][:-9] for form in ("gzip", "bzip2", "zip", "Parquet", "xlsx")),
    ],
    ids=lambda content: repr(content[-16:]),
)
def test_a_file_cut_short_blocks(pulled, content):
    assert rule(pulled, content) == "cut_short"


def test_a_cut_in_the_last_field_shows_only_against_the_previous_date(pulled):
    whole = pulled(LINKS + "K1,1,cash,9000,5000\n", "collateral")
    cut = LINKS + "K1,1,cash,9000,50"
    assert "no final line end" in pulled(cut, "collateral").extract.notes[0]
    assert rule(pulled, cut, "collateral", before=whole.extract) == "cut_short"
    assert len(pulled(cut, "collateral", before=pulled(cut, "collateral").extract)) == 1


@pytest.mark.parametrize("content", [b"", b"\xef\xbb\xbf\r\n", gzip.compress(b"", mtime=0)])
def test_a_file_with_no_header_blocks(pulled, content):
    assert rule(pulled, content, "collateral") == "empty_file"


@pytest.mark.parametrize("content", [LINKS, LINKS.strip(), workbook(A=[LINKS.strip().split(",")])])
def test_a_header_alone_is_an_empty_feed(pulled, content):
    archive = pulled(content, "collateral")
    assert len(archive) == 0
    assert table(archive, archive.names) == {name: [] for name in LINKS.strip().split(",")}


def test_a_missing_file_blocks_and_is_waited_for(pulled, tmp_path):
    assert rule(pulled, path="in/{as_of}.csv") == "missing_feed"
    feed, day = FeedSettings(path="{as_of}*", control="totals.csv"), date(2026, 9, 30)
    assert pull.missing("exposures", feed, day, tmp_path) == "exposures: 2026-09-30*"
    (tmp_path / "2026-09-30.csv.part").touch()
    assert "still being written" in pull.missing("exposures", feed, day, tmp_path)
    (tmp_path / "2026-09-30.csv.part").rename(tmp_path / "2026-09-30.csv")
    assert pull.missing("exposures", feed, day, tmp_path) == "exposures: totals.csv"
    (tmp_path / "totals.csv").touch()
    assert pull.missing("exposures", feed, day, tmp_path) is None


def test_a_file_that_is_open_for_writing_blocks(pulled, tmp_path):
    with (tmp_path / "feed.csv").open("w") as file:
        print(THREE, file=file, flush=True)
        assert rule(pulled) == "still_being_written"
    with (tmp_path / "feed.csv").open():
        assert len(pulled()) == 3


def test_a_file_that_grows_just_after_it_was_read_blocks(pulled, tmp_path, monkeypatch):
    def writer_goes_on(seconds):
        assert seconds > 0
        (tmp_path / "feed.csv").write_text(THREE + "4,5,corporate\n")

    monkeypatch.setattr(files, "QUIET_SECONDS", 600)
    monkeypatch.setattr(files.time, "sleep", writer_goes_on)
    assert rule(pulled, THREE) == "still_being_written"


def test_a_ragged_row_keeps_its_identifier_and_nothing_else(pulled):
    archive = pulled(
        SHORT + "1,12,500,corporate\n2,7\n3,4000,corporate\n", where={"exposure_class": "corporate"}
    )
    assert table(archive, archive.names) == {
        "exposure_id": ["1", "2", "3"],
        "ead": ["?", "?", 4000],
        "exposure_class": ["?", "?", "corporate"],
    }


@settings(max_examples=60)
@given(
    st.lists(
        st.sampled_from(["{},5,a", '{},5,"a,""b"', '{},5,"a\nb"', "{},5,a,", "{},5,a,b", "", ",,", " "])
    ),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.integers(4, 40),
)
def test_no_row_is_lost_or_repeated_between_stretches(pulled, monkeypatch, lines, end, shortest):
    monkeypatch.setattr(records, "SHORTEST_STRETCH", shortest)
    monkeypatch.setattr(records, "LONGEST_STRETCH", 3 * shortest)
    archive = pulled(SHORT + "".join(line.format(n) + end for n, line in enumerate(lines)))
    assert cells(archive, "exposure_id") == [str(n) for n, line in enumerate(lines) if "5" in line]
    assert cells(archive, "ead") == ["?" if line.endswith("b") else 5 for line in lines if "5" in line]


def test_a_writer_that_leaves_off_empty_last_fields(pulled):
    archive = pulled(LINKS + "K1,1,cash,5\nK2,1,cash,6,1\nK3,1,cash,7\n", "collateral")
    assert cells(archive, "prior_liens") == [None, 1, None]


@pytest.mark.parametrize(
    "last",
    ["Total,7000.25,\n", ",7000.25,\n", ",7000.25,TOTAL\n", "Totaal 3 leningen,7000,\n", "Ogółem,7000.25,\n",
     "Grand total,7000.25,corporate\n", "Total,7000.25\n", "Total,,\n", "\n(3 rows affected)\n"],
)  # fmt: skip
def test_a_totals_row_is_left_out_with_a_finding(pulled, last):
    archive = pulled(THREE + last)
    assert cells(archive, "ead") == [1000, 2000.25, 4000]
    assert [(each.rule, each.row) for each in archive.extract.findings] == [("totals_row", 4)]


def test_subtotals_are_left_out(pulled):
    content = "exposure_id,ead\n1,5\n2,6\nSubtotal A,11\n3,7\nSubtotal B,7\nTotal,18\n"
    archive = pulled(content, constants={"exposure_class": "corporate"})
    assert archive.source_rows().tolist() == [1, 2, 4]


@pytest.mark.parametrize("last", ["Total,9000,\n", "(4 rows)\n"])
def test_a_totals_row_that_does_not_add_up_blocks(pulled, last):
    assert rule(pulled, THREE + last) == "totals_row"


@pytest.mark.parametrize(
    "last", ["TOTAL,9,corporate\n", "Total Energies,9,\n", "4,7000.25,corporate\n", ",9,\n"]
)
def test_an_exposure_is_not_taken_for_a_total(pulled, last):
    assert len(pulled(THREE + last)) == 4


def test_identifiers_that_start_like_a_total_stay(pulled):
    content = "exposure_id,ead\nSUM-1,5\nSUM 2,5\nTOTAL-3,10\n"
    assert len(pulled(content, constants={"exposure_class": "corporate"})) == 3


def test_control_totals_are_of_the_source_before_where(pulled, tmp_path):
    assert len(pulled(THREE, control={"rows": 3, "ead": 7000.25}, where={"exposure_id": 1})) == 1
    with pytest.raises(Blocked, match="control total of ead is 7000.26, but 7000.25 was read"):
        pulled(THREE, control={"rows": 3, "ead": 7000.26})
    (tmp_path / "2026-09-30.ctl").write_text("Rows;EAD\n3;7.000,25\n")
    assert len(pulled(THREE, control="{as_of}.ctl")) == 3
    assert rule(pulled, THREE + "4,0,corporate\n", control="{as_of}.ctl") == "control_total"
    assert rule(pulled, THREE, control={"balance": 1}) == "control_total"
    assert rule(pulled, THREE, control="absent.ctl") == "missing_feed"


def test_an_extract_of_another_day_blocks(pulled):
    def dated(*days):
        return "As Of Date," + SHORT + "".join(f"{day},{n},5,corporate\n" for n, day in enumerate(days))

    assert len(pulled(dated("03/04/2026", "20260403", ""), as_of=date(2026, 4, 3))) == 3
    assert rule(pulled, dated("03/04/2026"), as_of=date(2026, 4, 3), date_order="mdy") == "wrong_day"
    with pytest.raises(Blocked, match='row 2, column As Of Date: "2026-09-29" is not the as-of date'):
        pulled(dated("2026-09-30", "2026-09-29"))
    assert len(pulled(dated("2026-09-30", "2026-09-29"), where={"as_of_date": "2026-09-30"})) == 1


def test_cash_flows_delivered_twice_block(pulled, tmp_path):
    for name in ("flows.csv", "flows (1).csv"):
        (tmp_path / name).write_text("default_id,date,kind,amount\n1,2026-01-01,recovery,5\n")
    assert rule(pulled, feed="cashflows", path="flows*.csv") == "repeated_file"


def far_cell(book):
    book["A"]["XFD1000000"] = "x"


PAST_A_LIMIT = {
    "field": lambda: THREE + f"4,5,{'x' * (limits.FIELD_BYTES + 1)}\n",
    "row": lambda: THREE + "x" * 20_000_000,
    "header": lambda: "x" * 2_000_000,
    "columns": lambda: SHORT.strip() + "".join(f",c{n}" for n in range(limits.COLUMNS)) + "\n",
    "gzip": lambda: gzip.compress(THREE.encode() * 500_000),
    "nesting": lambda: gzip.compress(gzip.compress(gzip.compress(THREE.encode()))),
    "sheet": lambda: workbook(far_cell, A=typed_rows()),
    "Parquet": lambda: parquet(
        {name: pa.DictionaryArray.from_arrays([0] * 100_000, ["x" * 60_000]) for name in BOOK},
        store_schema=False,
    ),
}


@pytest.mark.parametrize("what", PAST_A_LIMIT)
def test_limits(pulled, monkeypatch, what):
    monkeypatch.setattr(limits, "UNPACKED_ALLOWANCE", 2**20)
    assert rule(pulled, PAST_A_LIMIT[what]()) == "limit"


def test_a_zip_is_refused_by_its_declared_size(pulled, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_ALLOWANCE", 2**20)
    with zipfile.ZipFile(tmp_path / "feed.csv", "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("book.csv", THREE * 100_000)
    assert rule(pulled) == "limit"


def test_a_damaged_archive_is_refused(pulled):
    archive = pulled(text())
    path = archive.folder / "exposures.parquet"
    path.write_bytes(path.read_bytes().replace(b"corporate", b"sovereign"))
    with pytest.raises(Refused, match="does not match its SHA-256"):
        Archive(archive.folder, archive.extract)
    path.unlink()
    with pytest.raises(Refused, match="is missing"):
        Archive(archive.folder, archive.extract)


@settings(max_examples=200)
@given(st.sampled_from(sorted(FORMS)), st.floats(0, 1), st.integers(0, 40), st.binary(max_size=4))
def test_any_damage_gives_values_or_a_clear_stop(pulled, form, place, length, junk):
    content = FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form]
    start = int(place * len(content))
    try:
        archive = pulled(content[:start] + junk + content[start + length :])
        assert {len(values) for values in table(archive, archive.names).values()} == {len(archive)}
    except Blocked as error:
        assert error.findings


def test_limits_name_their_own_cause(pulled, monkeypatch):
    monkeypatch.setattr(limits, "FILES", 20)
    with pytest.raises(Blocked, match="holds 21 files, over the limit of 20"):
        pulled(zipped(**{str(n): THREE for n in range(21)}))
    with pytest.raises(Blocked, match="row 4 is over the limit of 1 MiB"):
        pulled(THREE + '4,5,"' + "a long remark\n" * 100_000 + '"\n')
    with pytest.raises(Blocked, match="row 4: a quote opens"):
        pulled(THREE + '4,5,"' + "5,5,corporate\n" * 100_000)
    for content in ("A title\n" * 150 + THREE, workbook(A=[["A title"]] * 150 + typed_rows())):
        with pytest.raises(Blocked, match="150 rows above its header, over the limit of 100"):
            pulled(content)


def test_a_wide_archive_is_opened_once_for_all_its_columns(pulled, monkeypatch):
    archive = pulled(
        SHORT.strip() + "".join(f",c{n}" for n in range(80)) + "\n1,5,corporate" + ",7" * 80 + "\n"
    )
    assert cells(archive, "c0") == [7]
    monkeypatch.delattr("pyarrow.parquet.ParquetFile")
    assert [cells(archive, f"c{n}", "code") for n in range(80)] == [["7"]] * 80
