"""Great Expectations' Data Docs for one run.

Its page renderer writes the content. Its own view is not used: that loads scripts and styles from the
internet, and puts a feed's unexpected values into the page as HTML.
"""

import ast
import logging
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from string import Template
from typing import Any

from lgd_models.reports.blocks import Block, Cell, Grid, Headline, Light, Text, as_html
from lgd_models.reports.runs import RunFacts, caveats, origin

Results = Sequence[Mapping[str, Any]]


def data_docs_page(run: RunFacts, suites: Mapping[str, Results]) -> str:
    blocks: list[Block] = [*caveats(run), Text(origin(run), muted=True)]
    suites = {name: results for name, results in suites.items() if results}
    if suites:
        overview: list[list[Cell]] = [
            [name, _status(all(each["success"] for each in results)), str(len(results)), str(_unmet(results))]
            for name, results in suites.items()
        ]
        blocks.append(Grid(["Expectation suite", "Status", "Evaluated", "Not met"], "llrr", overview))
        said = "A row that fails does not by itself block a night: the findings say what was done about each."
        blocks.append(Text(said, muted=True))
    else:
        blocks.append(Text("No suite's results are stored for this run. Its findings say how far it got."))
    for name, results in suites.items():
        rows = sorted(_rows(_rendered(name, results)), key=lambda row: row[0] == _status(True))
        header = ["Status", "Column", "Expectation", "Observed", "Sampled unexpected values"]
        blocks += [Headline(name), Grid(header, "lllll", rows)]
    return as_html(f"Great Expectations Data Docs, {run.as_of_date}", blocks, run.synthetic)


def _unmet(results: Results) -> int:
    return sum(not each["success"] for each in results)


def _status(met: bool) -> Light:
    return Light("met", "green") if met else Light("not met", "red")


def _rendered(suite: str, results: Results) -> dict[str, Any]:
    from lgd_models.quality.gx.engine import warm_up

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
    from great_expectations.render.renderer import ValidationResultsPageRenderer

    validation = ExpectationSuiteValidationResult(
        success=not _unmet(results),
        results=[
            ExpectationValidationResult(
                each["success"],
                ExpectationConfiguration(**each["expectation_config"]),
                _as_found(each["result"]),
            )
            for each in results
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


def _rows(document: Mapping[str, Any]) -> Iterator[list[Cell]]:
    """After its overview, the document has a section for each column, with a table of expectations."""
    for section in document["sections"][1:]:
        for table in (block for block in section["content_blocks"] if "table" in block):
            for status, statement, *observed in table["table"]:
                parts = statement if isinstance(statement, list) else [statement]
                tables = (part for part in parts if isinstance(part, dict) and "table" in part)
                sampled = [part for part in tables if "Unexpected" in str(part.get("header_row"))]
                samples = [_text(row[0]) for part in sampled for row in part["table"]]
                yield [
                    _status("text-success" in str(status)),
                    section.get("section_name") or "(the whole table)",
                    _text([part for part in parts if part not in sampled]),
                    _text(observed),
                    ", ".join(f'"{sample[:80]}"' for sample in dict.fromkeys(samples)),
                ]


def _text(content: Any) -> str:
    if isinstance(content, list):
        return " ".join(filter(None, map(_text, content)))
    if not isinstance(content, dict):
        return "" if content is None else str(content)
    if "string_template" in content:
        sentence = content["string_template"]
        template = Template(re.sub(r"\s+", " ", sentence["template"]).strip())
        return template.safe_substitute(sentence.get("params") or {})
    return _text(content.get(content.get("content_block_type")))
