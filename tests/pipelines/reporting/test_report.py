import json
from datetime import date
from decimal import Decimal
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest

from lgd_models.analysis.movement import MovementPart
from lgd_models.reports.blocks import as_text
from lgd_models.reports.movement import Movement, movement_blocks
from tests.bank import DAY, expected
from tests.published import NEXT, Page, damage


def report(bank, day=DAY):
    return json.loads(bank.lgd("report", "--as-of", day, "--json").out)


def weighted(rows, column):
    return pytest.approx(np.average(rows[column], weights=rows["ead"]))


def test_the_figures_are_those_of_the_example(published):
    summary, right = report(published)["summary"], expected()
    modelled = right[right["method"] == "model"]
    for name, rows in right[right["ead"] > 0].groupby("collateral_type"):
        assert summary["segments"]["collateral_type"][name]["lgd"] == weighted(rows, "lgd_final")
    assert {name: bucket["exposures"] for name, bucket in summary["buckets"].items()} == {
        **{"0.5%": 1, "5%": 2, "15%": 4, "25%": 1, "35%": 4, "45%": 1, "100%": 1, "foundation": 1}
    }
    after = {step["step"]: step["lgd"] for step in summary["waterfall"]}
    assert after["model"] == weighted(modelled, "lgd_model")
    assert after["default_factor"] == weighted(modelled, "lgd_best_estimate")
    assert after["elbe"] == weighted(modelled, "lgd_final")
    assert after["model"] + sum(step["change"] or 0 for step in summary["waterfall"]) == weighted(
        right, "lgd_final"
    )
    floors = summary["all_floors"]
    assert (floors["exposures"], floors["binding"]) == (14, 1)
    assert floors["uplift"] == pytest.approx(800_000 * (0.1952125 - 0.127) / modelled["ead"].sum())


def test_an_override_under_the_floor_shows_in_both_steps(published):
    published.append("overrides", "0002,0.1,Sale agreed,ann,2027-01-01", day=NEXT)
    published.run(day=NEXT)
    summary = report(published, NEXT)["summary"]
    changes = {step["step"]: step["change"] for step in summary["waterfall"]}
    assert changes["overrides"] == pytest.approx(1_000_000 * (0.10 - 0.15) / 6_045_000)
    assert summary["floors"]["corporate"]["binding"] == 2


def test_the_file_needs_no_network_and_links_to_its_data_docs(published, tmp_path):
    published.append("exposures", ",C1,corporate,corporate,NL,retail,senior,700,EUR,3,,", day=NEXT)
    published.append("exposures", published.file("exposures").read_text().splitlines()[10], day=NEXT)
    published.replace("collateral", "intangibles,200000", "intangibles,-5", NEXT)
    published.run(day=NEXT)
    published.lgd("report", "--as-of", NEXT, "--output", tmp_path / "out.html")
    page = Page((tmp_path / "out.html").read_text())
    assert [page.row(name)[1:] for name in ("Read", "Published", "Not accounted for")] == [
        ["17", "8,450,700"],
        ["15", "8,445,000"],
        ["0", "0"],
    ]
    assert page.row("0014")[1:6] == ["Collateral", "40,000", "40,000", "35.00%", "55.00%"]
    [link] = page.values("href", "src")
    docs = Page(Path(unquote(urlsplit(link).path)).read_text())
    assert docs.row("collateral")[1::2] == ["not met", "1"]
    [failed] = [row for row in docs.rows if row[:2] == ["not met", "market_value"]]
    assert "must be greater than or equal to 0" in failed[2]
    assert failed[-1] == '"-5"'
    assert not docs.values("href", "src")

    stored = Path(report(published, NEXT)["report"])
    assert (stored.parent / Page(stored.read_text()).values("href")[0]).is_file()


def test_a_blocked_date_gets_its_findings_and_data_docs(published):
    published.configure(quality={"max_bad_share": 0.05})
    published.replace("exposures", "0001,C01,corporate", "0001,C01,corprate", NEXT)
    published.run(day=NEXT, expect=3)
    found = json.loads(published.lgd("report", "--as-of", NEXT, "--json", expect=3).out)
    text = Page(Path(found["report"]).read_text()).text
    assert "was blocked, and published nothing" in text
    assert "by segment" not in text
    assert '"corprate"' in Page(Path(found["data_docs"]).read_text()).text


def test_the_printed_parts_add_up_to_the_printed_change():
    parts = [
        MovementPart(cause, 1, 0.0, 0.6e-5) for cause in ("closed", "balances", "collateral", "new", "cures")
    ]
    lines = as_text(movement_blocks(Movement(date.min, 1, 0.3, 0.30003, parts, [], None))).splitlines()
    *shown, whole = (Decimal(line.split()[-2]) for line in lines[2:])
    assert sum(shown) == whole == Decimal("0.003")


def test_data_docs_tell_any_kind_of_rule_that_a_steward_adds(published):
    rules = {
        "expect_table_row_count_to_be_between": {"min_value": 20},
        "expect_column_mean_to_be_between": {"column": "ead", "max_value": 5},
        "expect_column_values_to_be_unique": {"column": "obligor_id"},
        "expect_compound_columns_to_be_unique": {"column_list": ["obligor_id", "country"]},
        "expect_column_pair_values_a_to_be_greater_than_b": {"column_A": "provision", "column_B": "ead"},
        "expect_column_quantile_values_to_be_between": {
            "column": "ead",
            "quantile_ranges": {"quantiles": [0.5], "value_ranges": [[0, 1]]},
        },
    }
    suite = [{"type": kind, "kwargs": kwargs, "severity": "warning"} for kind, kwargs in rules.items()]
    (published.folder / "expectations").mkdir()
    (published.folder / "expectations" / "exposures.json").write_text(json.dumps({"expectations": suite}))
    published.run(day=NEXT)
    docs = Page(Path(report(published, NEXT)["data_docs"]).read_text())
    failed = [row for row in docs.rows if row[0] == "not met"]
    assert len(failed) == len(rules)
    assert ["Must have greater than or equal to 20 rows.", "15"] in [row[2:4] for row in failed]
    assert "Median 400000.0" in [row[3] for row in failed]


def test_a_date_that_was_never_run_has_no_report(published):
    assert "is not published" in published.lgd("report", "--as-of", NEXT, expect=2).err


def test_a_book_with_no_ead_and_no_model_scores_has_a_report(published):
    header, *rows = published.file("exposures").read_text().splitlines()
    published.write("exposures", f"{header}\n{rows[11].replace('2000000', '0')}", NEXT)
    published.run(day=NEXT)
    found = report(published, NEXT)
    assert (found["summary"]["total"]["lgd"], found["summary"]["waterfall"]) == (None, [])
    assert "no EAD" in found["movement"]["problem"]


def test_a_movement_outlives_the_pruning_of_its_earlier_date(published):
    for day in ("2026-10-02", "2026-10-31"):
        published.copy_day(day)
    for day in (NEXT, "2026-10-02", "2026-10-31"):
        published.run(day=day)
    first = report(published, "2026-10-31")
    published.lgd("prune", "--before", "2026-10-30", "--yes")
    assert report(published, "2026-10-31") == first
    for command in (["report"], ["explain", "0001"], ["replay"]):
        assert "pruned" in published.lgd(*command, "--as-of", "2026-10-02", expect=2).err


def test_a_kept_figure_that_was_damaged_is_worked_out_again(published):
    first = report(published)
    [kept] = published.folder.glob("reports/nightly/*/*/kept/summary")
    kept.write_bytes(kept.read_bytes().replace(b'"exposures":15', b'"exposures":16'))
    assert report(published) == first
    damage(published, "reports/nightly/*/*/kept/summary")
    damage(published, "archive/*/*/scores/scores-0.parquet")
    assert "is damaged" in published.lgd("report", "--as-of", DAY, expect=4).err
