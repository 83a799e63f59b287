"""Faults that leave every row valid. Each changes a night's feeds in place."""

import numpy as np
import pandas as pd

READ = {
    "exposures": [
        "ead",
        "exposure_class",
        "currency",
        "country",
        "counterparty_type",
        "industry",
        "seniority",
        "rating",
        "default_date",
    ],
    "collateral": [
        "collateral_id",
        "exposure_id",
        "collateral_type",
        "market_value",
        "prior_liens",
        "currency",
        "country",
    ],
    "guarantees": ["exposure_id", "amount", "currency", "guarantor_class"],
    "fx_rates": ["rate"],
}
SHARES = (0.03, 0.1, 0.3, 1.0)
FACTORS = (0.001, 0.01, 0.1, 0.5, 0.8, 0.9, 1.1, 1.2, 1.5, 2, 10, 100)


def corrupt_a_column(feeds, random):
    """One column that scoring reads, in one of many ways, on some or all rows. Returns what it did."""
    feed, column = random.choice([(feed, column) for feed, columns in READ.items() for column in columns])
    frame, share = feeds[feed], random.choice(SHARES)
    values, rows = frame[column], random.random(len(frame)) < share
    known = values.dropna().to_numpy()
    ways = {
        "emptied": lambda: pd.Series([None] * len(frame)),
        "shuffled": lambda: random.permutation(values.to_numpy()),
        "shifted by a row": lambda: np.roll(values.to_numpy(), 1),
        "stuck at one value": lambda: np.repeat(random.choice(known), len(frame)),
    }
    if values.dtype.kind == "f":
        ways["zeroed"] = lambda: values * 0
        ways["noisy"] = lambda: values * random.lognormal(0, 0.5, len(frame))
        ways |= {f"times {factor}": lambda by=factor: values * by for factor in random.choice(FACTORS, 4)}
    elif column.endswith("_id"):
        ways["in lower case"] = values.str.lower
    elif column != "default_date":
        old, new = random.choice(known, 2)
        ways[f"{old} as {new}"] = lambda: values.replace(old, new)
        ways[f"{old} renamed"] = lambda: values.astype(object).replace(old, "other")
    way = random.choice(list(ways))
    frame[column] = values.astype(object).mask(rows, np.asarray(ways[way](), dtype=object))
    return f"{feed}.{column} {way} on {share:.0%} of the rows"


def emptied(feed, column, share=1.0, to=None):
    def fault(feeds):
        frame = feeds[feed]
        frame[column] = frame[column].astype(object).mask(np.arange(len(frame)) < share * len(frame), to)

    return fault


def renamed(feed, column, old, new):
    def fault(feeds):
        feeds[feed][column] = feeds[feed][column].replace(old, new)

    return fault


def scaled(feed, column, factor):
    def fault(feeds):
        feeds[feed][column] *= factor

    return fault


def swapped(feed, one, other):
    def fault(feeds):
        feeds[feed] = feeds[feed].rename(columns={one: other, other: one})

    return fault


def twice(feed, key, where="index >= 0"):
    def fault(feeds):
        again = feeds[feed].query(where)
        feeds[feed] = pd.concat([feeds[feed], again.assign(**{key: again[key] + "-2"})])

    return fault


def without(feed, where):
    def fault(feeds):
        feeds[feed] = feeds[feed].drop(feeds[feed].query(where).index)

    return fault


def short(feed, share):
    def fault(feeds):
        feeds[feed] = feeds[feed].iloc[: round(len(feeds[feed]) * (1 - share))]

    return fault


def recased_links(feeds):
    items = feeds["collateral"]
    second = items["collateral_id"].duplicated()
    items.loc[second, "collateral_id"] = items["collateral_id"][second].str.lower()


# Each fault, whether it must block or only alert, and the words that must name it.
NAMED = {
    "no prior liens": (emptied("collateral", "prior_liens"), "blocks", "column prior_liens", "empty or 0"),
    "half the liens 0": (emptied("collateral", "prior_liens", 0.5, 0), "blocks", "prior_liens", "empty or 0"),
    "some liens 0": (emptied("collateral", "prior_liens", 0.25, 0), "alerts", "prior_liens", "empty or 0"),
    "no default dates": (emptied("exposures", "default_date"), "blocks", "default_date", "no ELBE"),
    "no seniority": (emptied("exposures", "seniority"), "blocks", "seniority", "empty or senior"),
    "no currency": (emptied("exposures", "currency"), "blocks", "column currency", "EUR"),
    "no rating": (emptied("exposures", "rating"), "blocks", "column rating", "now empty"),
    "no country": (emptied("collateral", "country", 0.04), "alerts", "column country", "now empty"),
    "no pd": (emptied("exposures", "pd"), "blocks", "column pd", "now empty"),
    "code renamed": (renamed("exposures", "industry", "oil_gas", "energy"), "blocks", "oil_gas", "energy"),
    "type renamed": (renamed("collateral", "collateral_type", "inventory", "cash"), "blocks", "inventory"),
    "drivers swapped": (swapped("exposures", "industry", "counterparty_type"), "blocks", "swapped"),
    "amounts swapped": (swapped("collateral", "market_value", "prior_liens"), "blocks", "swapped"),
    "a country twice": (twice("collateral", "collateral_id", "country == 'IT'"), "blocks", "twice"),
    "guarantees twice": (twice("guarantees", "guarantee_id"), "blocks", "guarantees", "twice"),
    "all items twice": (twice("collateral", "collateral_id"), "blocks", "twice", "Collateral value went"),
    "links recased": (recased_links, "blocks", "collateral_id changed", "count twice"),
    "defaults vanish": (without("exposures", "default_date.notna()"), "blocks", "in default"),
    "a class vanishes": (without("exposures", "exposure_class == 'retail_qrre'"), "blocks", "retail_qrre"),
    "22% short": (short("exposures", 0.22), "blocks", "are gone", "cut short"),
    "40% short": (short("exposures", 0.4), "blocks", "are gone", "Total EAD went"),
    "collateral short": (short("collateral", 0.15), "blocks", "collateral:", "are gone"),
    "values up 10%": (scaled("collateral", "market_value", 1.1), "alerts", "market_value", "risen"),
    "liens in thousands": (scaled("collateral", "prior_liens", 0.001), "blocks", "prior_liens", "unit"),
    "balances down 10%": (scaled("exposures", "ead", 0.9), "alerts", "column ead", "fallen"),
}
