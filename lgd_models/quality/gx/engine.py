"""Runs one expectation on one frame, with Great Expectations."""

import logging
import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lgd_models.memory import lasting_objects
from lgd_models.values import Ints

if TYPE_CHECKING:
    from great_expectations.core.batch_definition import BatchDefinition
    from great_expectations.expectations.expectation import Expectation

MAX_REMEMBERED_VALUES, MAX_ANSWERS = 100, 2_000

_answers: dict[str, "Answer"] = {}
_one_at_a_time, _loading = threading.Lock(), threading.Lock()


class CannotRun(Exception):
    """The expectation gave no answer, which must never count as a pass."""


@dataclass(frozen=True)
class Answer:
    success: bool
    unexpected: Ints | None
    """The positions of the rows that fail, or None where the expectation is about the frame as a whole."""
    observed: object = None


def warm_up() -> None:
    """Pays for the import, which takes seconds, at a moment of the caller's choosing."""
    _batch_definition()


def evaluate(kind: str, kwargs: Mapping[str, Any], frame: pd.DataFrame) -> Answer:
    """Small questions are remembered: training validates many nights, with the same few codes in each."""
    if frame.size > MAX_REMEMBERED_VALUES:
        return _evaluate(kind, kwargs, frame)
    question = repr((kind, kwargs, [(name, column.dtype, column.tolist()) for name, column in frame.items()]))
    if (answer := _answers.get(question)) is None:
        if len(_answers) >= MAX_ANSWERS:
            _answers.clear()
        answer = _answers[question] = _evaluate(kind, kwargs, frame)
    return answer


def _evaluate(kind: str, kwargs: Mapping[str, Any], frame: pd.DataFrame) -> Answer:
    definition = _batch_definition()
    with _asking():
        expectation = _expectation(kind, kwargs)
        outcome = definition.get_batch({"dataframe": frame}).validate(expectation, result_format="COMPLETE")
    if problems := _exception_messages(outcome.exception_info):
        raise CannotRun(problems[0])
    result = outcome.result
    if "unexpected_count" not in result or not hasattr(expectation, "map_metric"):
        observed = result.get("observed_value")
        return Answer(bool(outcome.success), None, observed if observed is not None else result)
    listed = result.get("unexpected_index_list") or []
    if len(listed) != (result["unexpected_count"] or 0):
        raise CannotRun(f"it counts {result['unexpected_count']} failing rows but lists {len(listed)}")
    if not outcome.success and not listed:
        raise CannotRun("it fails without naming a row")
    return Answer(bool(outcome.success), np.array(listed, dtype=np.intp))


def condition_of(kind: str, kwargs: Mapping[str, Any]) -> str:
    """A rule's row_condition as the pandas query that Great Expectations makes of it, in any of its forms."""
    _batch_definition()
    from great_expectations.execution_engine.pandas_execution_engine import PandasExecutionEngine
    from great_expectations.expectations.row_conditions import Condition, PassThroughCondition

    with _asking():
        condition = getattr(_expectation(kind, kwargs), "row_condition", None)
        if isinstance(condition, PassThroughCondition):
            return condition.pass_through_filter
        if isinstance(condition, Condition):
            return PandasExecutionEngine().condition_to_filter_clause(condition)
        return str(condition)


def with_parameters(kwargs: dict[str, Any], parameters: dict[str, Any]) -> dict[str, Any]:
    """With each $PARAMETER replaced by its value."""
    _batch_definition()
    from great_expectations.core.suite_parameters import build_suite_parameters

    with _asking():
        return build_suite_parameters(kwargs, parameters)[0]


@contextmanager
def _asking() -> Iterator[None]:
    # The context keeps the batch last given to it, so two threads would validate each other's frames.
    with _one_at_a_time, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except Exception as error:
            raise CannotRun(" ".join(str(error.__cause__ or error).split())) from None


def _expectation(kind: str, kwargs: Mapping[str, Any]) -> "Expectation":
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    arguments = {name: value for name, value in kwargs.items() if name != "result_format"}
    return ExpectationConfiguration(type=kind, kwargs=arguments).to_domain_obj()


def _exception_messages(info: Any) -> list[str]:
    """They come either as one record, or as one for each metric."""
    records = [info] if "raised_exception" in (info or {}) else list((info or {}).values())
    return [str(record["exception_message"]) for record in records if record["raised_exception"]]


def _batch_definition() -> "BatchDefinition[None]":
    """A thread that asks while another is loading waits for it."""
    with _loading:
        return _load()


@cache
def _load() -> "BatchDefinition[None]":
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logging.getLogger("great_expectations").setLevel(logging.ERROR)
    with lasting_objects():
        from great_expectations import get_context
        from great_expectations.data_context.types.base import (
            DataContextConfig,
            InMemoryStoreBackendDefaults,
            ProgressBarsConfig,
        )
    config = DataContextConfig(
        store_backend_defaults=InMemoryStoreBackendDefaults(),
        progress_bars=ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    asset = get_context(mode="ephemeral", project_config=config).data_sources.add_pandas("lgd")
    return asset.add_dataframe_asset("frame").add_batch_definition_whole_dataframe("whole")
