"""The options that say which data a model learns from, and how its drivers are prepared."""

import json
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from lgd_models.cli.app import or_in_home, parse_date
from lgd_models.errors import UsageError


def _option(name: str, metavar: str | None, text: str, **more: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, **more)


Features = Annotated[
    str, _option("--features", "A,B", "The drivers, such as coverage_ratio,macro.gdp.growth.")
]
Data = Annotated[
    Path | None,
    _option("--data", "FILE", "A file of past defaults. Default: the workouts.", callback=or_in_home),
]
Target = Annotated[
    str | None,
    _option(
        "--target",
        "COLUMN",
        "The file's realised LGD, as a fraction. From workouts, in place of total LGD: counterparty_lgd, "
        "guarantor_lgd, or recovery_12m to recovery_48m.",
    ),
]
Obligor = Annotated[str | None, _option("--obligor", "COLUMN", "The file's obligor. Default: obligor_id.")]
DateColumn = Annotated[str | None, _option("--date", "COLUMN", "The file's date. Default: default_date.")]
FeedsAsOf = Annotated[
    date | None, _option("--as-of", "DATE", "The date of the feeds. Default: the newest.", parser=parse_date)
]
InDefault = Annotated[bool, _option("--in-default", None, "Learn from, and cover, exposures in default.")]
IncludeOpen = Annotated[bool, _option("--include-open", None, "Also learn from projected open workouts.")]
Categorical = Annotated[str, _option("--categorical", "A,B", "Drivers whose numbers are codes.")]
Ordered = Annotated[
    list[str] | None, _option("--ordered", "DRIVER=A,B,C", "A driver's categories in order. May be repeated.")
]
Winsorise = Annotated[bool, _option("--winsorise", None, "Pull in extreme values of numeric drivers.")]
BoxCox = Annotated[str, _option("--box-cox", "A,B", "Numeric drivers to transform, such as macro ones.")]
ForwardSelection = Annotated[bool, _option("--forward-selection", None, "Keep only the drivers that help.")]
MinCategoryCases = Annotated[
    int | None, _option("--min-category-cases", "N", "Pool the categories with fewer cases.", min=1)
]
Params = Annotated[
    list[str] | None,
    _option(
        "--param",
        "NAME=VALUE",
        "An estimator's parameter, such as monotonic.coverage_ratio=-1. May be repeated.",
    ),
]
Seed = Annotated[int, _option("--seed", "N", "The same seed gives the same result.", min=0, max=2**32 - 1)]


def listed(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def pairs(option: str, given: list[str] | None) -> dict[str, str]:
    for item in given or ():
        if "=" not in item:
            raise UsageError(f'{option}: "{item}" has no "=". Write it as NAME=VALUE.')
    return {name.strip(): value.strip() for name, _, value in (item.partition("=") for item in given or ())}


def _drivers(features: str) -> dict[str, str]:
    """Each driver's name, under what all its spellings share."""
    from lgd_models.pipelines.defaults.driver_columns import spelled
    from lgd_models.values import name_key

    return {name_key(name): name for name in spelled(listed(features))}


def parameters(given: list[str] | None, features: str) -> dict[str, Any]:
    """NAME=VALUE pairs. A value may be JSON, and `monotonic.pd=1` sets one entry of a table."""
    from lgd_models.values import name_key

    drivers = _drivers(features)
    found: dict[str, Any] = {}
    for name, text in pairs("--param", given).items():
        try:
            value = json.loads(text)
        except ValueError:
            value = text
        table, _, entry = name.partition(".")
        entry = drivers.get(name_key(entry), entry)
        earlier = found.get(table)
        found[table] = {**(earlier if isinstance(earlier, dict) else {}), entry: value} if entry else value
    return found


def preparation(
    features: str,
    categorical: str,
    ordered: list[str] | None,
    winsorise: bool,
    forward_selection: bool,
    min_category_cases: int | None,
    box_cox: str,
) -> dict[str, Any]:
    """The options given, as the catalogue takes them. `categorical` includes the ordered drivers."""
    from lgd_models.config.documents import unknown
    from lgd_models.values import name_key

    drivers = _drivers(features)

    def driver(option: str, name: str) -> str:
        if name_key(name) not in drivers:
            raise UsageError(f"{option}: among --features, {unknown('driver', name, drivers.values())}")
        return drivers[name_key(name)]

    in_order = {driver("--ordered", name): listed(text) for name, text in pairs("--ordered", ordered).items()}
    given = {
        "categorical": sorted({*(driver("--categorical", name) for name in listed(categorical)), *in_order}),
        "ordered": in_order,
        "winsorise": winsorise,
        "box_cox": [driver("--box-cox", name) for name in listed(box_cox)],
        "forward_selection": forward_selection,
        "min_category_cases": min_category_cases,
    }
    return {name: value for name, value in given.items() if value}
