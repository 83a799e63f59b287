"""A policy: everything between a model's prediction and the published LGD."""

from collections.abc import Mapping
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

import numpy as np
import pandas as pd
from pydantic import Field, StrictBool, field_validator, model_validator

from lgd_models.config.documents import Section, checked, parse_toml
from lgd_models.errors import UsageError
from lgd_models.scoring.macro import is_macro
from lgd_models.scoring.regulation.basel import SENIOR_FOUNDATION_LGD, BaselClass, ExposureClass
from lgd_models.values import Floats, Ints, category_codes, category_key, column_named, rounded

# The upper limits are there to catch percentages written where fractions belong.
MAX_LGD = 2.0
Number = Annotated[float, Field(strict=True)]
Fraction = Annotated[float, Field(ge=0, le=1, strict=True)]
Lgd = Annotated[float, Field(ge=0, le=MAX_LGD, strict=True)]
Factor = Annotated[float, Field(ge=0, le=10, strict=True)]

DERIVED_DRIVERS = (
    "guaranteed",
    "net_ead",
    "net_collateral",
    "coverage_ratio",
    "collateral_type",
    "legal_country",
    "legal_risk_score",
    "defaulted",
    "months_in_default",
    "provision_ratio",
    "coverage_class",
)

DERIVED_CATEGORIES = ("collateral_type", "legal_country", "coverage_class")

V = TypeVar("V")


def _by_key(table: Mapping[str, V]) -> dict[str, V]:
    keyed = {category_key(name): value for name, value in table.items()}
    if len(keyed) < len(table):
        raise ValueError("two entries differ only in case or spacing. Keep one.")
    return keyed


class DriverLookup(Section):
    """A figure by the value of one driver, with a default for any other value."""

    by: str | None = None
    default: Number
    values: dict[str, Number] = {}

    @model_validator(mode="after")
    def _has_a_driver(self) -> Self:
        if self.values and self.by is None:
            raise ValueError('"values" needs "by", the driver that they are values of. Add it.')
        _by_key(self.values)
        return self

    def of(self, drivers: pd.DataFrame) -> Floats:
        if self.by is None or (column := column_named(drivers, self.by)) is None:
            return np.full(len(drivers), self.default)
        codes, keys = category_codes(column)
        table = _by_key(self.values)
        return np.array([*(table.get(key, self.default) for key in keys), self.default])[codes]


class AddOn(DriverLookup):
    default: Fraction
    values: dict[str, Fraction] = {}


class DefaultFactor(DriverLookup):
    default: Factor
    values: dict[str, Factor] = {}


class Buckets(Section):
    bounds: list[Annotated[float, Field(ge=-MAX_LGD, le=MAX_LGD, strict=True)]]
    values: list[Lgd]

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if len(self.values) != len(self.bounds) + 1:
            raise ValueError(
                f"{len(self.bounds)} bounds make {len(self.bounds) + 1} buckets, "
                f"but there are {len(self.values)} values. Give one for each bucket."
            )
        if any(low >= high for low, high in pairwise(self.bounds)):
            raise ValueError("the bounds must rise. Put them in order, each once.")
        return self

    def numbers(self, lgd_model: Floats) -> Ints:
        """Each prediction's bucket, from 0: the number of bounds <= lgd_model."""
        return np.searchsorted(rounded(self.bounds), rounded(lgd_model), side="right")

    def of(self, lgd_model: Floats) -> Floats:
        return np.array(self.values)[self.numbers(lgd_model)]


class DownturnGrades(Buckets):
    """Buckets whose values are downturn LGDs, before legal risk. `lgd model calibrate` proposes them."""

    margins: list[Fraction] = []
    """Each grade's margin for estimation error, which is added to that of [moc]."""
    macro: dict[str, Number] = {}
    """The downturn's value of each macro driver. The prediction at these values picks the grade."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.margins and len(self.margins) != len(self.values):
            raise ValueError(f"there are {len(self.values)} values. Give as many margins, or none.")
        for name in (name for name in self.macro if not is_macro(name)):
            raise ValueError(f'{name} is no macro driver. Write it as "macro.unemployment", in quotes.')
        return self

    def margin_of(self, lgd_model: Floats) -> Floats:
        return np.array(self.margins or [0.0] * len(self.values))[self.numbers(lgd_model)]


class CalibrationRecord(Section):
    """The defaults that `lgd model calibrate` took the figures from. It changes no LGD."""

    as_of: date | None = None
    """The date of the workouts, or a file's last date. A backtest counts its cases from before then."""
    defaults: int
    """How many there were."""
    sha256: str
    """The hash of the cases."""


class CollateralTerms(Section):
    recovery_rate: Fraction
    basel_class: BaselClass
    haircut: Fraction | None = None

    @model_validator(mode="after")
    def _has_a_haircut(self) -> Self:
        if self.haircut is None and self.basel_class != "ineligible":
            raise ValueError('eligible collateral needs a "haircut". Add it.')
        return self


class Policy(Section):
    """Stored versions rely on these defaults, so they never change."""

    cap: Annotated[Lgd, Field(gt=0)] = 1.05
    fallback_lgd: Lgd = 1.05
    min_coverage: Fraction = 0.0
    coverage_cap: Annotated[Number, Field(gt=0)] = 10.0
    floors: Literal["basel3", "none"] = "basel3"
    floor_defaulted: StrictBool = True
    fx_haircut: Fraction = 0.113
    foundation_classes: list[ExposureClass] = ["institution", "large_corporate"]
    scope: dict[str, Annotated[list[str | bool | int | float], Field(min_length=1)]] = {}
    buckets: Buckets | None = None
    legal_risk_score: DriverLookup = Field(default_factory=lambda: DriverLookup(default=0.0))
    legal_risk: AddOn = Field(default_factory=lambda: AddOn(default=0.0))
    default_factor: DefaultFactor = Field(default_factory=lambda: DefaultFactor(default=1.0))
    downturn: AddOn = Field(default_factory=lambda: AddOn(default=0.0))
    moc: AddOn = Field(default_factory=lambda: AddOn(default=0.0))
    downturn_grades: DownturnGrades | None = None
    """Each grade's downturn LGD and margin. The downturn add-on takes the bucket's value up to the former."""
    calibrated_on: CalibrationRecord | None = None
    """The data that the figures were calibrated on."""
    collateral: dict[str, CollateralTerms] = {}

    @classmethod
    def parse(cls, text: str, source: object) -> "Policy":
        if not (settings := parse_toml(text, source)):
            raise UsageError(f"{source} has no settings. Start from the policy.toml that lgd init writes.")
        return checked(cls, settings, source)

    @field_validator("collateral")
    @classmethod
    def _keyed(cls, terms: dict[str, CollateralTerms]) -> dict[str, CollateralTerms]:
        return _by_key(terms)

    @field_validator("foundation_classes")
    @classmethod
    def _not_retail(cls, classes: list[str]) -> list[str]:
        for name in classes:
            if name not in SENIOR_FOUNDATION_LGD:
                raise ValueError(f"{name} has no supervisory LGD. Take it off the list.")
        return classes

    @field_validator("scope", mode="before")
    @classmethod
    def _known_before_scoring(cls, scope: Any) -> Any:
        if not isinstance(scope, dict):
            return scope
        listed = {name: values if isinstance(values, list) else [values] for name, values in scope.items()}
        for name in listed.keys() & set(DERIVED_DRIVERS) - {"defaulted"}:
            raise ValueError(f"{name} comes from the policy itself. Use columns of the feed, or defaulted.")
        for name, known in (("defaulted", ("true", "false")), ("exposure_class", get_args(ExposureClass))):
            for value in listed.get(name, ()):
                if category_key(value) not in known:
                    raise ValueError(f'{name} is never "{value}". Use {", ".join(known)}.')
        return listed

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.fallback_lgd < self.cap:
            raise ValueError("fallback_lgd is under cap, so bad data could lower an LGD. Raise it.")
        if self.legal_risk_score.by == "legal_risk_score":
            raise ValueError('legal_risk_score cannot be looked up by itself. Use by = "legal_country".')
        return self

    @property
    def lookup_drivers(self) -> set[str]:
        lookups = (self.legal_risk_score, self.legal_risk, self.default_factor, self.downturn, self.moc)
        return {lookup.by for lookup in lookups if lookup.by is not None}
