"""The two yardsticks of a night. Each runs as a process of its own: yardsticks.py plain|limit FEEDS URL"""

import json
import os
import sys
import time
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FEEDS = ("exposures", "collateral", "guarantees", "fx_rates")
FEATURES = ["coverage_ratio", "collateral_type", "counterparty_type"]


def plain(folder, url):
    """What a competent team would first write with the same packages."""
    started = time.monotonic()
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations as gx
    import joblib
    import pandas as pd
    import sqlalchemy as sa

    feeds = {name: pd.read_csv(folder / f"{name}.csv", low_memory=False) for name in FEEDS}
    read = time.monotonic()
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = {"globally": False}
    source = context.data_sources.add_pandas("feeds")
    for name, frame in feeds.items():
        rules = json.loads((ROOT / "expectations" / f"{name}.json").read_text())["expectations"]
        rules = [rule for rule in rules if rule["kwargs"]["column"] in set(frame) - {"default_date"}]
        if name == "exposures":
            rules.append({"type": "expect_column_values_to_be_unique", "kwargs": {"column": "exposure_id"}})
        for rule in rules:
            if rule["type"].endswith("between"):
                frame[rule["kwargs"]["column"]] = pd.to_numeric(
                    frame[rule["kwargs"]["column"]], errors="coerce"
                )
        batch = (
            source.add_dataframe_asset(name)
            .add_batch_definition_whole_dataframe("all")
            .get_batch({"dataframe": frame})
        )
        outcome = batch.validate(gx.ExpectationSuite(name, expectations=rules), result_format="COMPLETE")
        bad = {row for result in outcome.results for row in result.result.get("unexpected_index_list", [])}
        frame["bad"] = frame.index.isin(bad)
    validated = time.monotonic()
    scores = plain_scores(feeds, joblib.load(folder / "tree.joblib"))
    scored = time.monotonic()
    with sa.create_engine(url).begin() as connection:
        scores.to_sql("scores", connection, index=False, chunksize=50_000)
        connection.exec_driver_sql("create unique index scores_key on scores (as_of_date, exposure_id)")
    steps = {"read": read - started, "validate": validated - read, "score": scored - validated}
    print(json.dumps(steps | {"to_sql": time.monotonic() - scored}))


def plain_scores(feeds, tree):
    import numpy as np
    import pandas as pd

    policy = tomllib.loads((ROOT / "lgd_models/scoring/starter_policy.toml").read_text())
    rates = {"EUR": 1.0} | dict(zip(feeds["fx_rates"]["currency"], feeds["fx_rates"]["rate"], strict=True))
    book = feeds["exposures"].dropna(subset="exposure_id").drop_duplicates("exposure_id")
    book = book.assign(ead=book["ead"] * book["currency"].map(rates))
    terms = pd.DataFrame(policy["collateral"]).T.infer_objects()
    links = feeds["collateral"].query("not bad").merge(terms, left_on="collateral_type", right_index=True)
    links = links.merge(
        book[["exposure_id", "ead", "currency"]], on="exposure_id", suffixes=("", "_exposure")
    )
    share = (links["ead"] / links.groupby("collateral_id")["ead"].transform("sum")).fillna(1)
    value, liens = (
        links[name].fillna(0) * links["currency"].map(rates) for name in ("market_value", "prior_liens")
    )
    haircut = links["haircut"].fillna(1) + policy.get("fx_haircut", 0.113) * (
        links["currency"] != links["currency_exposure"]
    )
    links["net"] = share * (value * links["recovery_rate"] - liens).clip(lower=0)
    links["eligible"] = share * (value * (1 - haircut) - liens).clip(lower=0)
    book = book.set_index("exposure_id")
    book["net_collateral"] = links.groupby("exposure_id")["net"].sum().reindex(book.index, fill_value=0)
    for name, into, otherwise in (
        ("collateral_type",) * 2 + ("none",),
        ("country", "legal_country", book["country"]),
    ):
        sums = links.groupby(["exposure_id", name], as_index=False)["net"].sum().sort_values("net")
        largest = sums.drop_duplicates("exposure_id", keep="last").set_index("exposure_id")[name]
        book[into] = largest.reindex(book.index).fillna(otherwise)
    given = feeds["guarantees"].query("not bad")
    amounts = (given["amount"] * given["currency"].map(rates)).groupby(given["exposure_id"]).sum()
    book["guaranteed"] = amounts.reindex(book.index, fill_value=0).clip(upper=book["ead"])
    book["coverage_ratio"] = (
        (book["net_collateral"] / (book["ead"] - book["guaranteed"])).clip(0, 10).fillna(0)
    )

    book["lgd_model"] = tree.predict(book[FEATURES])
    buckets = policy["buckets"]
    book["lgd_bucketed"] = np.array(buckets["values"])[np.digitize(book["lgd_model"], buckets["bounds"])]
    book["legal_risk_score"] = book["legal_country"].map(policy["legal_risk_score"]["values"]).fillna(3)
    book["addon_legal_risk"] = (book["legal_risk_score"] - 1) * 0.05
    book["lgd_best_estimate"] = (book["lgd_bucketed"] + book["addon_legal_risk"]).clip(upper=1.05)
    book["addon_downturn"] = book["collateral_type"].map(policy["downturn"]["values"]).fillna(0.08)
    cover = links.pivot_table("eligible", "exposure_id", "basel_class", "sum").reindex(book.index).fillna(0)
    left, floor = book["ead"], 0
    for name, figure in {
        "financial": 0,
        "receivables": 0.1,
        "real_estate": 0.1,
        "other_physical": 0.15,
    }.items():
        part = np.minimum(cover[name], left)
        left, floor = left - part, floor + part * figure
    book["lgd_floor"] = ((floor + left * 0.25) / book["ead"]).fillna(0.25)
    own = (book["lgd_best_estimate"] + book["addon_downturn"] + 0.02).clip(book["lgd_floor"], 1.05)
    book = book.assign(as_of_date="2026-09-30", run_id=1, model_version="tree@1", addon_moc=0.02)
    book = book.assign(
        lgd_final=own.mask(book["bad"], 1.05), method=np.where(book["bad"], "fallback", "model")
    )
    book = book.assign(defaulted=book["default_date"].notna(), risk_weight=book["pd"] * book["lgd_final"])
    book["elbe"] = book["lgd_best_estimate"].where(book["defaulted"])
    book["expected_loss"] = book["pd"] * book["lgd_final"] * book["ead"]
    return book.reset_index()[list(WIDTH)]


WIDTH = {
    **dict.fromkeys(["as_of_date", "exposure_id", "obligor_id", "exposure_class", "method"], "text"),
    **dict.fromkeys(["model_version", "collateral_type"], "text"),
    **dict.fromkeys(
        ["run_id", "defaulted", "ead", "guaranteed", "net_collateral", "coverage_ratio"], "number"
    ),
    **dict.fromkeys(
        ["legal_risk_score", "lgd_model", "lgd_bucketed", "addon_legal_risk", "lgd_floor"], "number"
    ),
    **dict.fromkeys(["lgd_best_estimate", "addon_downturn", "addon_moc", "lgd_final", "elbe"], "number"),
    **dict.fromkeys(["expected_loss", "risk_weight"], "number"),
}


def limit(folder, url):
    """Only parsing the feeds with Arrow, and bulk-inserting as many rows of the same width with no key."""
    import pyarrow as pa
    import pyarrow.csv

    exposures = next(iter([pyarrow.csv.read_csv(folder / f"{name}.csv") for name in FEEDS]))
    like = {"text": exposures["exposure_id"], "number": exposures["pd"]}
    if url.startswith("sqlite"):
        from adbc_driver_sqlite import dbapi
    else:
        from adbc_driver_postgresql import dbapi
    target = url.removeprefix("sqlite:///").replace("+psycopg", "")
    with dbapi.connect(target) as connection, connection.cursor() as cursor:
        cursor.adbc_ingest("scores", pa.table({name: like[kind] for name, kind in WIDTH.items()}))
        connection.commit()


if __name__ == "__main__":
    {"plain": plain, "limit": limit}[sys.argv[1]](Path(sys.argv[2]), sys.argv[3])
