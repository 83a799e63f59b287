from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lgd_models.pipelines.new_home import starter_policy
from lgd_models.scoring.policy import Policy
from lgd_models.synthetic.bank import SyntheticBank
from lgd_models.synthetic.one_night import book_feeds, book_pieces
from tests.bank import DAY

AS_OF = date.fromisoformat(DAY)


def synthetic_bank(reference=AS_OF, seed=0):
    return SyntheticBank(5000, reference, Policy.parse(starter_policy(), "starter"), seed=seed)


@pytest.fixture(scope="module")
def synthetic():
    return synthetic_bank()


def frames(feeds):
    return {name: table.to_pandas(date_as_object=False) for name, table in feeds.items()}


def deliver(bank, feeds, day=DAY):
    (bank.folder / "feeds" / day).mkdir(exist_ok=True)
    for name, table in feeds.items():
        pq.write_table(table, bank.folder / "feeds" / day / f"{name}.parquet")
    bank.configure(feeds={name: {"path": f"feeds/{{as_of}}/{name}.parquet"} for name in feeds})


def test_a_book_has_its_proportions_and_shares_collateral():
    book = frames(book_feeds(20_000, AS_OF))
    assert book["exposures"]["exposure_id"].nunique() == 20_000
    assert len(book["collateral"]) == pytest.approx(30_000, rel=0.05)
    assert len(book["guarantees"]) == pytest.approx(5_000, rel=0.05)
    assert 0.05 < book["collateral"]["collateral_id"].duplicated().mean() < 0.25
    assert book["exposures"]["pd"].between(0, 1, inclusive="neither").all()
    assert not book["exposures"]["exposure_id"].dropna().is_monotonic_increasing


def test_a_book_in_pieces_is_published_whole_with_a_few_bad_rows(bank):
    pieces = list(book_pieces(9000, AS_OF, piece=4000))
    deliver(
        bank, {name: pa.concat_tables(each[name] for each in pieces if name in each) for name in pieces[0]}
    )
    bank.run()
    assert len(bank.scores()) == 9000
    issues = bank.issues()
    assert set(issues["consequence"]) == {"fallback", "rejected", "counted_once", "not_recognised"}
    assert len(issues) < 60


def test_the_seed_decides_everything():
    assert book_feeds(500, AS_OF) == book_feeds(500, AS_OF) != book_feeds(500, AS_OF, seed=1)
    first, again, other = (synthetic_bank(seed=seed) for seed in (0, 0, 1))
    assert first.night_feeds(AS_OF) == again.night_feeds(AS_OF) != other.night_feeds(AS_OF)
    assert first.history_feeds(AS_OF) == again.history_feeds(AS_OF) != other.history_feeds(AS_OF)


def test_another_reference_date_only_moves_the_history(synthetic):
    later = date(2044, 2, 29)
    ours, moved = synthetic.history_feeds(AS_OF), synthetic_bank(later).history_feeds(later)
    assert ours["cashflows"].drop_columns("date") == moved["cashflows"].drop_columns("date")


def test_the_book_turns_over_slowly(synthetic):
    def held(days_back):
        return set(synthetic.night_feeds(AS_OF - timedelta(days=days_back))["exposures"]["exposure_id"])

    today, yesterday, last_year = held(0), held(1), held(365)
    assert len(today) == pytest.approx(5000, rel=0.1) == len(last_year)
    assert len(today - yesterday) < 25
    assert 0.1 < len(today - last_year) / len(today) < 0.25


def test_the_open_workouts_are_the_defaulted_exposures(synthetic):
    exposures = frames(synthetic.night_feeds(AS_OF))["exposures"].dropna(
        subset=["exposure_id", "default_date"]
    )
    unresolved = frames(synthetic.history_feeds(AS_OF))["defaults"].query("resolution_date.isna()")
    key = ["exposure_id", "default_date"]
    assert len(unresolved) > 50
    assert set(exposures[key].itertuples(index=False)) == set(unresolved[key].itertuples(index=False))


def test_the_history_knows_nothing_of_later_days(synthetic):
    day = pd.Timestamp("2022-06-30")
    then, now = frames(synthetic.history_feeds(day.date())), frames(synthetic.history_feeds(AS_OF))
    pd.testing.assert_frame_equal(then["cashflows"], now["cashflows"][now["cashflows"]["date"] <= day])
    assert then["defaults"][["default_date", "resolution_date"]].max().max() <= day
    assert then["defaults"].query("resolution_date.isna()")[["outcome", "cured_amount"]].isna().all().all()
    assert then["macro"]["date"].max() <= day


def test_most_defaults_are_nearly_lossless_and_the_rest_is_bimodal(synthetic, bank):
    deliver(bank, synthetic.night_feeds(AS_OF) | synthetic.history_feeds(AS_OF))
    bank.configure(workout={"discount_rate": 0.08})
    workouts = bank.lgd("realised", "--as-of", DAY).table()
    defaults = frames(synthetic.history_feeds(AS_OF))["defaults"]
    assert len(workouts) == len(defaults)
    assert 0.05 < (workouts["status"] == "open").mean() < 0.15

    closed = workouts.query("status == 'closed'").merge(defaults[["default_id", "coverage_ratio"]])
    lgd = closed["realised_lgd"]
    assert lgd.between(0, 1.05).all()
    assert 0.5 < (lgd < 0.03).mean() < 0.75
    partial, between, total = np.histogram(lgd, [0.2, 0.45, 0.7, 0.95])[0]
    assert min(partial, total) > 1.5 * between
    assert set(closed["outcome"]) == {"cured", "recovered", "written_off"}
    assert (lgd[closed["outcome"] == "cured"] < 0.03).all()
    assert (closed["guarantee_recoveries"] > 0).sum() > 30
    assert lgd[closed["coverage_ratio"] > 1].mean() < 0.5 * lgd[closed["coverage_ratio"] == 0].mean()


def test_a_default_has_the_drivers_that_the_night_of_a_year_before_published(synthetic, bank):
    defaults = frames(synthetic.history_feeds(AS_OF))["defaults"].set_index("exposure_id")
    old = synthetic.night_feeds(date(2021, 1, 1))["exposures"]["exposure_id"].to_pylist()
    secured = defaults[defaults.index.isin(old)].query("coverage_ratio > 0 and default_date > '2022-01-01'")
    busiest = secured["default_date"].mode()[0]
    day = (busiest - pd.Timedelta(days=365)).date()
    deliver(bank, synthetic.night_feeds(day), str(day))
    bank.run(day=str(day))
    both = secured[secured["default_date"] == busiest].join(bank.scores(str(day)).add_suffix("_"))
    assert len(both) >= 3
    np.testing.assert_allclose(both["coverage_ratio"], both["coverage_ratio_"], atol=1e-4)
    assert both["collateral_type"].tolist() == both["collateral_type_"].tolist()
