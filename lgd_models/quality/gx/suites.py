"""The suites: those that come with the package, and the rules that a data steward adds in the home."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import AliasChoices, BaseModel, ConfigDict, Field, field_validator

from lgd_models.bundled import bundled
from lgd_models.config.documents import checked, parse_json, read_text, unknown
from lgd_models.config.feed_schema import FEEDS
from lgd_models.errors import UsageError
from lgd_models.quality.gx.engine import CannotRun, with_parameters

SUITES = (*FEEDS, "scores")


class _Expectation(BaseModel):
    type: str = Field(validation_alias=AliasChoices("type", "expectation_type"))
    kwargs: dict[str, Any] = {}
    meta: dict[str, Any] | None = None
    severity: Literal["critical", "warning", "info"] = "critical"

    @field_validator("severity", mode="before")
    @classmethod
    def _any_case(cls, severity: Any) -> Any:
        return severity.lower() if isinstance(severity, str) else severity


class _Suite(BaseModel):
    model_config = ConfigDict(defer_build=True)

    expectations: list[_Expectation]
    parameters: dict[str, Any] | None = Field(
        default=None, validation_alias=AliasChoices("suite_parameters", "evaluation_parameters")
    )


@dataclass(frozen=True)
class Rule:
    name: str
    type: str
    kwargs: dict[str, Any]
    cause: str
    """Ends a sentence that starts with the value, such as "is negative"."""
    critical: bool
    """Whether a row that fails is unusable. Otherwise it is only flagged."""
    added: bool
    """Whether it is the home's own."""


def read(suite: str, home: Path) -> list[Rule]:
    """A home can add rules to a suite, but take none away."""
    own = _rules(bundled("expectations") / f"{suite}.json", added=False)
    folder = home / "expectations"
    for file in folder.glob("*.json"):
        if file.stem not in SUITES and not file.name.startswith("."):
            raise UsageError(
                f"{file} would never be applied: {unknown('suite', file.stem, SUITES)} Rename it."
            )
    file = folder / f"{suite}.json"
    known = [(rule.type, rule.kwargs) for rule in own]
    added = _rules(file, added=True) if file.exists() else []
    return own + [rule for rule in added if (rule.type, rule.kwargs) not in known]


def to_json(suites: Mapping[str, list[Rule]]) -> bytes:
    """As a run archives them, so that it is validated and replayed by the rules that it started with."""
    return json.dumps(
        {name: [vars(rule) for rule in rules] for name, rules in suites.items()}, indent=1
    ).encode()


def from_json(archived: bytes) -> dict[str, list[Rule]]:
    return {name: [Rule(**rule) for rule in rules] for name, rules in json.loads(archived).items()}


def _rules(file: Path, *, added: bool) -> list[Rule]:
    rules, suite = [], checked(_Suite, parse_json(read_text(file), file), file)
    for expectation in suite.expectations:
        meta = expectation.meta or {}
        name = str(meta.get("rule") or expectation.type)
        rules.append(
            Rule(
                name=name,
                type=expectation.type,
                kwargs=_filled_in(expectation.kwargs, suite.parameters or {}),
                cause=str(meta.get("cause") or f"fails the rule {name} in expectations/{file.name}"),
                critical=expectation.severity == "critical",
                added=added,
            )
        )
    return rules


def _filled_in(kwargs: dict[str, Any], parameters: dict[str, Any]) -> dict[str, Any]:
    """A parameter that has no value is left in place, so that its rule fails to run and says why."""
    if not any(isinstance(value, dict) and "$PARAMETER" in value for value in kwargs.values()):
        return kwargs
    try:
        return dict(json.loads(json.dumps(with_parameters(kwargs, parameters), default=str)))
    except CannotRun:
        return kwargs
