"""Drivers from the columns of a file or of the defaults feed, in the form that a night gives them."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from lgd_models.config.documents import unknown
from lgd_models.config.feed_schema import FEEDS
from lgd_models.errors import UsageError
from lgd_models.estimators.columns import Kind
from lgd_models.feeds.archive import Archive
from lgd_models.scoring.macro import MacroDriver, is_macro
from lgd_models.scoring.policy import DERIVED_DRIVERS, Policy
from lgd_models.scoring.scope import NO_VERSION, covering
from lgd_models.values import Mask, column_named, name_key

_CATEGORIES = ("collateral_type", "legal_country", "defaulted", "coverage_class")
KNOWN_KINDS: dict[str, Kind] = {
    **{name: "category" if name in _CATEGORIES else "number" for name in DERIVED_DRIVERS},
    **{
        name: "number" if kind == "number" else "category"
        for name, kind in FEEDS["exposures"].columns.items()
        if kind in ("number", "code")
    },
}
"""The drivers that every night has."""

_SPELLINGS = {name_key(name): name for name in KNOWN_KINDS}


def spelled(names: Iterable[str]) -> list[str]:
    """Each name once, with "Coverage Ratio" as the night's own coverage_ratio."""
    first: dict[str, str] = {}
    for name in names:
        first.setdefault(name_key(name), _SPELLINGS.get(name_key(name), name))
    return list(first.values())


def kind_of(name: str, archive: Archive, named_in: str = "--features") -> Kind:
    if name in KNOWN_KINDS or is_macro(name):
        return KNOWN_KINDS.get(name, "number")
    kind = archive.guess_kind(name)
    if kind in ("date", "id"):
        held = "dates" if kind == "date" else "identifiers"
        raise UsageError(
            f"{named_in}: {name} holds {held}, and a driver is a number or a category. "
            "Leave it out, or derive one from it."
        )
    return "number" if kind == "number" else "category"


def segment_kinds(policy: Policy, *more: str) -> dict[str, Kind]:
    """The drivers by which a policy and a backtest divide cases, whether the model uses them or not."""
    names = spelled(
        ["exposure_class", "collateral_type", *sorted(policy.lookup_drivers), *policy.scope, *more]
    )
    return {name: KNOWN_KINDS.get(name, "category") for name in names if not is_macro(name)}


def with_legal_risk(drivers: pd.DataFrame, policy: Policy) -> pd.DataFrame:
    """Looks up legal_risk_score where a source has the driver that it goes by, but not the score."""
    lookup = policy.legal_risk_score
    if lookup.by not in drivers:
        return drivers
    looked_up = pd.Series(lookup.of(drivers), drivers.index)
    given = drivers.get("legal_risk_score")
    return drivers.assign(
        legal_risk_score=looked_up if given is None else given.where(given.notna(), looked_up)
    )


def outside_scope(drivers: pd.DataFrame, policy: Policy) -> tuple[Mask, list[str]]:
    """The past cases that a policy would not cover, and the columns of its scope that they do not have."""
    scope = {name: values for name, values in policy.scope.items() if name != "defaulted"}
    known = {name: values for name, values in scope.items() if column_named(drivers, name) is not None}
    outside = covering(drivers, [policy.model_copy(update={"scope": known})]) == NO_VERSION
    return np.asarray(outside), [name for name in scope if name not in known]


def unknown_macro(values: pd.DataFrame, observations: pd.DataFrame) -> dict[str, Mask]:
    """The cases to leave out. No night scores without a macro driver, so no model should learn to."""
    known = set(observations["series"])
    for name in values.columns:
        if (series := MacroDriver.named(name).series) not in known:
            raise UsageError(f"{name}: the macro feed has an {unknown('series', series, known)}")
    return {f"with no {name} known at the time": values[name].isna().to_numpy() for name in values.columns}


def read_drivers(archive: Archive, kinds: Mapping[str, Kind]) -> tuple[pd.DataFrame, dict[str, Mask]]:
    """Those of the drivers that the archive has, and for each the rows that cannot be read."""
    columns = {
        name: archive.column(name, "number" if kind == "number" else "code")
        for name, kind in kinds.items()
        if archive.resolve(name)
    }
    frame = pa.table({name: column.values for name, column in columns.items()}).to_pandas()
    frame = frame.reindex(pd.RangeIndex(len(archive)))
    if "seniority" in frame:
        frame["seniority"] = frame["seniority"].astype("str").fillna("senior")
    # As in a night: where no collateral says otherwise, the law is that of the exposure's country.
    if "legal_country" in kinds and archive.resolve("country"):
        country = read_drivers(archive, {"country": "category"})[0]["country"]
        frame["legal_country"] = frame.get("legal_country", country).astype("str").fillna(country)
    return as_kinds(frame, kinds), {name: np.asarray(column.unreadable) for name, column in columns.items()}


def as_kinds(frame: pd.DataFrame, kinds: Mapping[str, Kind]) -> pd.DataFrame:
    """Numbers as float64 and categories as text, so that frames from several sources can be joined."""
    return frame.astype({name: "float64" if kinds[name] == "number" else "str" for name in frame.columns})
