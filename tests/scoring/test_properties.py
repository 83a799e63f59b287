"""Seeded random books, with round amounts so that ties and thresholds are met exactly."""

import json
import math
import random
import tomllib
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lgd_models.quality import identifiers
from lgd_models.scoring.collateral import shares
from lgd_models.scoring.groups import sum_by
from tests.bank import DAY, Bank
from tests.scoring import oracle

CLASSES = [
    "corporate",
    "large_corporate",
    "institution",
    "sovereign",
    "retail_mortgage",
    "retail_qrre",
    "retail_other",
]
TYPES = [
    "cash",
    "gold",
    "aircraft",
    "precious_metals",
    "corporate_real_estate",
    "trade_receivables",
    "intangibles",
]
AMOUNTS = [0, 10, 50, 100, 100, 200, 300, 1000]
DATES = ["", "", "", "2026-09-30", "2026-10-01", "2026-08-31", "2025-10-15"]
MODEL = {"value": 0.6, "coefficients": {"coverage_ratio": -0.2, "months_in_default": 0.01}}
BY_CLASS = {"by": "coverage_class", "values": {name: n / 100 for n, name in enumerate("ABCDEFGHIKLMN")}}
AMOUNT = st.floats(0, 1e12).map(lambda amount: round(amount, 2))


def random_book(seed, size=300):
    pick = random.Random(seed).choice
    ids = [f"{n * 7919 % 1000:04}" for n in range(size)]

    def money(name):
        return {name: pick(AMOUNTS), "currency": pick(["EUR", "EUR", "USD"])}

    exposures = [
        {
            "exposure_id": key,
            "exposure_class": pick(CLASSES),
            "country": pick(["NL", "IT", "BR"]),
            **money("ead"),
        }
        | {"seniority": pick(["senior", "senior", "subordinated_structural", "subordinated_contractual"])}
        | {"default_date": pick(DATES), "rating": pick([5, 6])}
        for key in ids
    ]
    collateral = []
    for number in range(size):
        item = {"collateral_id": f"K{number}", "collateral_type": pick(TYPES), **money("market_value")}
        item |= {"prior_liens": pick(["", "", 0, 50]), "country": pick(["", "NL", "IT", "BR"])}
        linked = dict.fromkeys(pick(ids) for _ in range(pick([1, 1, 2, 3]) if number else size))
        collateral += [item | {"exposure_id": key} for key in linked]
    guarantees = [
        {
            "guarantee_id": f"G{n}",
            "exposure_id": pick(ids),
            "guarantor_class": pick(["sovereign", ""]),
            **money("amount"),
        }
        for n in range(size // 2)
    ]
    rates = [{"currency": "USD", "rate": 0.9}]
    return {"exposures": exposures, "collateral": collateral, "guarantees": guarantees, "fx_rates": rates}


def spoiled(feeds, seed):
    """Wrong cells and repeated rows. An EAD is made unusable, never just wrong: no rule could see that."""
    draw, result = random.Random(seed), dict(feeds)
    for name in ("exposures", "collateral", "guarantees"):
        rows = [dict(row) for row in feeds[name]]
        rows += [dict(row) for row in draw.sample(rows, 20)]
        for row in draw.sample(rows, 40):
            column = draw.choice(list(row))
            emptied = column.endswith("_id") or column in ("ead", "market_value", "amount")
            row[column] = "" if emptied else "-1"
        result[name] = rows
    return result


def run(folder, feeds, shuffle=None, shard_rows=1000, **policy):
    bank = Bank(folder)
    bank.configure(staging={"shard_rows": shard_rows})
    (bank.folder / "model.json").write_text(
        json.dumps({"format": "lgd-model/1", "kind": "tree", "root": MODEL})
    )
    bank.approve(moc=BY_CLASS, **policy)
    for name, rows in feeds.items():
        frame = pd.DataFrame(rows)
        (frame if shuffle is None else frame.sample(frac=1, random_state=shuffle)).to_csv(
            bank.file(name), index=False
        )
    bank.run("--accept", "a test")
    return bank


@pytest.mark.parametrize(
    ("seed", "policy"),
    [(1, {}), (2, {"floor_defaulted": False, "foundation_classes": []}), (3, {"floors": "none", "cap": 0.5})],
)
def test_a_clean_book_equals_the_oracle(tmp_path, seed, policy):
    feeds = random_book(seed)
    bank = run(tmp_path / "home", feeds, shard_rows=110, **policy)

    def model(drivers):
        return (
            oracle.exact(0.6)
            - drivers["coverage_ratio"] / oracle.exact(5)
            + oracle.exact(drivers["months_in_default"]) / 100
        )

    rules = tomllib.loads((bank.folder / "own.toml").read_text())
    right = pd.DataFrame(oracle.score(feeds, rules, model, date.fromisoformat(DAY))).T.sort_index()
    right = right.astype({name: "str" if name in ("method", "collateral_type") else float for name in right})
    pd.testing.assert_frame_equal(bank.scores()[right.columns], right, check_names=False, atol=1e-9, rtol=0)
    assert bank.issues().empty


@pytest.mark.parametrize("seed", [4, 5, 6])
def test_bad_data_loses_no_exposure_adds_no_cover_and_ignores_order(tmp_path, seed):
    clean = random_book(seed)
    feeds = spoiled(clean, seed)
    scores = run(tmp_path / "spoiled", feeds).scores()

    assert list(scores.index) == sorted({row["exposure_id"] for row in feeds["exposures"]} - {""})
    assert scores["lgd_final"].notna().all()
    assert not (scores["lgd_final"] < scores[["lgd_floor", "elbe"]].max(axis=1)).any()
    cover = ["net_collateral", "guaranteed"]
    before = run(tmp_path / "clean", clean).scores().loc[scores.index, cover]
    assert not (scores[cover] > before + 1e-9).any(axis=None)
    assert (scores[cover] < before).any(axis=None)
    reordered = run(tmp_path / "reordered", feeds, shuffle=seed, shard_rows=70).scores()
    pd.testing.assert_frame_equal(reordered, scores, check_exact=True)


@given(st.lists(st.tuples(st.integers(0, 5), AMOUNT), min_size=1))
def test_no_item_is_allocated_beyond_its_value(links):
    item, ead = (np.array(column) for column in zip(*links, strict=True))
    share = shares(item, ead)
    assert (share >= 0).all()
    for each in set(item):
        assert math.fsum(share[item == each]) == pytest.approx(1, abs=1e-12)


@given(st.lists(AMOUNT, min_size=1), st.randoms())
def test_sums_do_not_depend_on_order(amounts, shuffler):
    one_group = np.zeros(len(amounts), dtype=int)
    total = sum_by(one_group, np.array(amounts), 1)[0]
    shuffler.shuffle(amounts)
    assert (
        sum_by(one_group, np.array(amounts), 1)[0]
        == total
        == pytest.approx(math.fsum(amounts), rel=1e-14, abs=1e-14)
    )


IDS = st.lists(st.none() | st.text("01é", min_size=1, max_size=5), max_size=40)


@given(IDS, IDS)
def test_identifiers_match_as_text(known, named):
    known = sorted(set(known) - {None})
    column = pa.array(["sliced off", *named], pa.string())[1:]
    positions = identifiers.positions_in(pa.array(known, pa.string()), column)
    codes = identifiers.codes_of(column)
    assert list(positions) == [known.index(name) if name in known else -1 for name in named]
    assert len(set(zip(named, codes, strict=True))) == len(set(named)) == len(set(codes))
    assert list(codes == -1) == [name is None for name in named]


@given(
    st.sampled_from(["", "E", "LOAN-2026-", "é€"]),
    st.lists(
        st.none()
        | st.builds(
            str.__add__, st.sampled_from(["", "0000000", "00000000"]), st.text("\x0009éè€", max_size=3)
        )
    ),
    st.integers(0, 2),
)
def test_identifiers_are_ordered_as_python_orders_them(prefix, endings, skipped):
    ids = [None if ending is None else prefix + ending for ending in endings]
    order = identifiers.order_of(pa.array(ids, pa.string())[skipped:])
    ids = ids[skipped:]
    assert order.tolist() == sorted((n for n in range(len(ids)) if ids[n] is not None), key=ids.__getitem__)
