"""A portfolio as source systems deliver it: identifiers as text, rows in no order, and a few bad ones."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.random import Generator

from lgd_models.synthetic.portfolio import Portfolio

Feeds = dict[str, pa.Table]

ROWS_PER_FAULT = 4000
_PREFIXES = {
    "exposure_id": "E",
    "obligor_id": "C",
    "collateral_id": "K",
    "guarantee_id": "G",
    "default_id": "D",
}
_DIGITS = 10
# Coprime with 10, so that multiplying by it scatters the numbers and never gives two the same identifier.
_SCATTER = 2_654_435_761


def night_feeds(portfolio: Portfolio, rates: Mapping[str, float], random: Generator) -> Feeds:
    """No bad row takes an exposure away, so a night publishes as many rows as the portfolio has."""
    numbers = portfolio.exposures["exposure_id"].to_numpy()

    def linked(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(exposure=numbers[frame["exposure"]]).rename(columns={"exposure": "exposure_id"})

    tables = {
        "exposures": _spoiled_exposures(as_table(portfolio.exposures), random),
        "collateral": _spoiled_collateral(as_table(linked(portfolio.links)), random),
        "guarantees": _spoiled(as_table(linked(portfolio.guarantees)), "amount", -1.0, random),
    }
    foreign = {name: rate for name, rate in rates.items() if name != "EUR"}
    shuffled = {name: table.take(random.permutation(len(table))) for name, table in tables.items()}
    return shuffled | {"fx_rates": pa.table({"currency": list(foreign), "rate": list(foreign.values())})}


def as_table(frame: pd.DataFrame) -> pa.Table:
    """Identifiers come first."""
    names = sorted(frame.columns, key=lambda name: name not in _PREFIXES)
    return pa.table({name: _column(name, frame[name]) for name in names})


def _column(name: str, values: pd.Series) -> pa.Array:
    if name in _PREFIXES:
        digits = pa.array((values.to_numpy() + 1) * _SCATTER % 10**_DIGITS).cast(pa.string())
        return pc.binary_join_element_wise(_PREFIXES[name], pc.utf8_lpad(digits, _DIGITS, "0"), "")
    if values.dtype.kind == "M":
        return pa.array(values).cast(pa.date32())
    if values.dtype.kind == "f":
        return pa.array(values.round(4 if name in ("pd", "coverage_ratio", "discount_rate") else 2))
    return pa.array(values).cast(pa.string())


def _spoiled_exposures(table: pa.Table, random: Generator) -> pa.Table:
    table = _spoiled(_spoiled(table, "ead", -1.0, random), "exposure_class", "unclassified", random)
    repeated, nameless = (table.take(_few(table, random)) for _ in range(2))
    return pa.concat_tables([table, repeated, _with(nameless, "exposure_id", pa.nulls(len(nameless)))])


def _spoiled_collateral(table: pa.Table, random: Generator) -> pa.Table:
    return _spoiled(_spoiled(table, "market_value", None, random), "exposure_id", "E-REPAID", random)


def _spoiled(table: pa.Table, name: str, value: object, random: Generator) -> pa.Table:
    chosen = np.zeros(len(table), dtype=bool)
    chosen[_few(table, random)] = True
    return _with(table, name, pc.if_else(chosen, pa.scalar(value, table[name].type), table[name]))


def _few(table: pa.Table, random: Generator) -> np.ndarray:
    return random.choice(len(table), round(len(table) / ROWS_PER_FAULT), replace=False)


def _with(table: pa.Table, name: str, values: pa.Array) -> pa.Table:
    return table.set_column(table.column_names.index(name), name, values.cast(table[name].type))
