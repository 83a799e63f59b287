"""A suite's stored outcomes in the words of Great Expectations' Data Docs, as plain text."""

import ast
import logging
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from string import Template
from typing import Any

from lgd_models.quality.gx.engine import warm_up

Outcomes = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class WordedOutcome:
    met: bool
    column: str | None
    statement: str
    observed: str
    samples: list[str]
    """Some of the values that failed."""


def worded(suite: str, outcomes: Outcomes) -> list[WordedOutcome]:
    """Those that were not met come first. Each group is rendered apart, so a row's verdict is known."""
    groups = {met: [each for each in outcomes if bool(each["success"]) == met] for met in (False, True)}
    return [row for met, own in groups.items() if own for row in _rows(_rendered(suite, own, met), met)]


def _rendered(suite: str, outcomes: Outcomes, met: bool) -> dict[str, Any]:
    warm_up()
    # A renderer that cannot word one value leaves a dash in its place, and would also log a traceback.
    logging.getLogger("great_expectations.render").setLevel(logging.CRITICAL)
    from great_expectations import __version__
    from great_expectations.core import (
        ExpectationSuiteValidationResult,
        ExpectationValidationResult,
        RunIdentifier,
    )
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration
    from great_expectations.render.renderer.page_renderer import ValidationResultsPageRenderer

    validation = ExpectationSuiteValidationResult(
        success=met,
        results=[
            ExpectationValidationResult(
                each["success"],
                ExpectationConfiguration(**each["expectation_config"]),
                _as_found(each["result"]),
            )
            for each in outcomes
        ],
        suite_name=suite,
        meta={
            "run_id": RunIdentifier(),
            "great_expectations_version": __version__,
            "expectation_suite_name": suite,
        },
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dict(ValidationResultsPageRenderer().render(validation).to_json_dict())


def _as_found(result: Mapping[str, Any]) -> dict[str, Any]:
    """An observed value is stored as text, and the renderers of quantiles and of sets need its structure."""
    with suppress(KeyError, ValueError, SyntaxError):
        return {**result, "observed_value": ast.literal_eval(result["observed_value"])}
    return dict(result)


def _rows(document: Mapping[str, Any], met: bool) -> Iterator[WordedOutcome]:
    """After its overview, the document has a section for each column, with a table of expectations."""
    for section in document["sections"][1:]:
        for table in (block for block in section["content_blocks"] if "table" in block):
            for _, statement, *observed in table["table"]:
                parts = statement if isinstance(statement, list) else [statement]
                tables = (part for part in parts if isinstance(part, dict) and "table" in part)
                sampled = [part for part in tables if "Unexpected" in str(part.get("header_row"))]
                yield WordedOutcome(
                    met=met,
                    column=section.get("section_name"),
                    statement=_text([part for part in parts if part not in sampled]),
                    observed=_text(observed),
                    samples=list(dict.fromkeys(_text(row[0]) for part in sampled for row in part["table"])),
                )


def _text(content: object) -> str:
    if isinstance(content, list):
        return " ".join(filter(None, map(_text, content)))
    if not isinstance(content, dict):
        return "" if content is None else str(content)
    if "string_template" in content:
        sentence = content["string_template"]
        template = Template(re.sub(r"\s+", " ", sentence["template"]).strip())
        return template.safe_substitute(sentence.get("params") or {})
    return _text(content.get(content.get("content_block_type")))
