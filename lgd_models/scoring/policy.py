"""A policy: everything between a model's prediction and the published LGD."""

from collections.abc import Mapping
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

import numpy as np
import pandas as pd
from pydantic import Field, StrictBool, field_validator, model_validator

from lgd_models.config.documents import Section, checked, parse_toml, unknown
from lgd_models.errors import UsageError
from lgd_models.scoring.macro import is_macro
from lgd_models.scoring.regulation.basel import BASEL
from lgd_models.scoring.regulation.catalogue import REGIMES
from lgd_models.scoring.regulation.regime import CLASSES_UNDER_REGIME, BaselClass, ExposureClass, Regime
from lgd_models.values import Floats, Ints, category_codes, category_key, column_named, name_key, rounded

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


def _scope_key(name: str, values: list[object]) -> str:
    """`Defaulted` is the driver. With values that the driver never has, it is a column of the feed."""
    is_driver = name_key(name) == "defaulted" and {category_key(each) for each in values} <= {"true", "false"}
    return "defaulted" if is_driver else name


class DriverLookup(Section):
    """A figure by the value of one driver, with a default for any other value."""

    by: str | None = None
    """The driver: a column of the exposures feed, or a derived one."""
    default: Number
    """For every value that is not listed, and for an empty one."""
    values: dict[str, Number] = {}
    """The figure for each value of the driver."""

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
    """The add-on for every value that is not listed, and for an empty one."""
    values: dict[str, Fraction] = {}
    """The add-on for each value of the driver."""


class DefaultFactor(DriverLookup):
    default: Factor
    """The factor for every value that is not listed, and for an empty one."""
    values: dict[str, Factor] = {}
    """The factor for each value of the driver."""


class Buckets(Section):
    bounds: list[Annotated[float, Field(ge=-MAX_LGD, le=MAX_LGD, strict=True)]]
    """The predictions at which the next bucket begins, in rising order."""
    values: list[Lgd]
    """Each bucket's LGD: one more than there are bounds."""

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
    """The share of the market value that the model's net collateral counts."""
    basel_class: BaselClass
    """The class of collateral in floors and foundation LGDs."""
    haircut: Fraction | None = None
    """Taken off the market value in floors and foundation LGDs, unless a supervisory haircut applies."""

    @model_validator(mode="after")
    def _has_a_haircut(self) -> Self:
        if self.haircut is None and self.basel_class != "ineligible":
            raise ValueError('eligible collateral needs a "haircut". Add it.')
        return self


class Policy(Section):
    """Stored versions rely on these defaults, so they never change."""

    regime: str | None = None
    """Whose rules give floors and foundation LGDs: "basel", "eu" or "uk". With none they are simplified."""
    eligible_guarantors: list[str] | None = None
    """Under a regime, the values of guarantor_class that count. By default, all classes but retail."""
    cap: Annotated[Lgd, Field(gt=0)] = 1.05
    """The highest LGD that a model and its add-ons can give."""
    fallback_lgd: Lgd = 1.05
    """The LGD of an exposure whose data is unusable. It is at least `cap`."""
    min_coverage: Fraction = 0.0
    """Net collateral under this share of the EAD moves no driver."""
    coverage_cap: Annotated[Number, Field(gt=0)] = 10.0
    """The highest coverage_ratio."""
    floors: Literal["basel3", "none"] = "basel3"
    """Whether the regulatory floors apply to own estimates."""
    floor_defaulted: StrictBool = True
    """Whether the floors also bind defaulted exposures, which the regulation does not settle."""
    fx_haircut: Fraction = 0.113
    """With no regime, added to the haircut of collateral in another currency than its exposure's."""
    foundation_classes: list[ExposureClass] = ["institution", "large_corporate"]
    """The classes that take supervisory LGDs, besides those that the regime requires to."""
    scope: dict[str, Annotated[list[str | bool | int | float], Field(min_length=1)]] = {}
    """The values of feed columns, or of `defaulted`, that the version covers. With none it covers all."""
    buckets: Buckets | None = None
    """Turns predictions into grades. With none, a prediction is held between 0 and 1."""
    legal_risk_score: DriverLookup = Field(default_factory=lambda: DriverLookup(default=0.0))
    """How hard a claim is to enforce. It is itself a driver."""
    legal_risk: AddOn = Field(default_factory=lambda: AddOn(default=0.0))
    """Added to the bucket's value."""
    default_factor: DefaultFactor = Field(default_factory=lambda: DefaultFactor(default=1.0))
    """Multiplies the best estimate of a defaulted exposure."""
    downturn: AddOn = Field(default_factory=lambda: AddOn(default=0.0))
    """Added to the best estimate for a downturn."""
    moc: AddOn = Field(default_factory=lambda: AddOn(default=0.0))
    """The margin of conservatism, added to the best estimate."""
    downturn_grades: DownturnGrades | None = None
    """Each grade's downturn LGD and margin. The downturn add-on takes the bucket's value up to the former."""
    calibrated_on: CalibrationRecord | None = None
    """The data that the figures were calibrated on."""
    collateral: dict[str, CollateralTerms] = {}
    """The terms of each type of collateral. A type that is not listed is not recognised."""

    @classmethod
    def parse(cls, text: str, source: object) -> "Policy":
        if not (settings := parse_toml(text, source)):
            raise UsageError(f"{source} has no settings. Start from the policy.toml that lgd init writes.")
        return checked(cls, settings, source)

    @field_validator("regime")
    @classmethod
    def _known_regime(cls, name: str | None) -> str | None:
        if name is not None and name not in REGIMES:
            raise ValueError(unknown("regime", name, REGIMES))
        return name

    @field_validator("collateral")
    @classmethod
    def _keyed(cls, terms: dict[str, CollateralTerms]) -> dict[str, CollateralTerms]:
        return _by_key(terms)

    @field_validator("foundation_classes")
    @classmethod
    def _not_retail(cls, classes: list[str]) -> list[str]:
        for name in classes:
            if name not in BASEL.senior_lgd.value:
                raise ValueError(f"{name} has no supervisory LGD. Take it off the list.")
        return classes

    @field_validator("scope", mode="before")
    @classmethod
    def _known_before_scoring(cls, scope: Any) -> Any:
        if not isinstance(scope, dict):
            return scope
        listed = {name: values if isinstance(values, list) else [values] for name, values in scope.items()}
        if "defaulted" not in listed:
            listed = {_scope_key(name, values): values for name, values in listed.items()}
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
        if self.regime is None and self.eligible_guarantors is not None:
            raise ValueError("eligible_guarantors has no effect without a regime. Name one, or remove it.")
        for name in set(self.foundation_classes) & set(CLASSES_UNDER_REGIME) if self.regime is None else ():
            raise ValueError(f"{name} is a class only under a regime. Name one, or take it off the list.")
        return self

    @property
    def rules(self) -> Regime | None:
        """The regime's table."""
        return REGIMES[self.regime] if self.regime else None

    @property
    def guarantors(self) -> list[str]:
        """The classes whose guarantees count under a regime."""
        listed = self.eligible_guarantors
        return [
            category_key(name)
            for name in ((self.rules or BASEL).guarantors.value if listed is None else listed)
        ]

    @property
    def left_out(self) -> str | None:
        """What an approver should know of a version with no regime."""
        if self.regime:
            return None
        return (
            "This version has no regime, so its floors and foundation LGDs are simplified, and can be too "
            "low. They leave out undrawn amounts, maturity mismatch (protection that ends before its "
            "exposure), supervisory haircuts, the eligibility of each item and of guarantors, the currency "
            "haircut on guarantees, treatments such as covered bonds, and transitional factors. Financial "
            "corporates and the public sector fall back. To apply these rules, set regime in the policy to "
            f"one of: {', '.join(REGIMES)}."
        )

    @property
    def lookup_drivers(self) -> set[str]:
        lookups = (self.legal_risk_score, self.legal_risk, self.default_factor, self.downturn, self.moc)
        return {lookup.by for lookup in lookups if lookup.by is not None}
