"""What every fitted model can do, whatever its family, and the field types of model files."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, Strict, StringConstraints

from lgd_models.estimators.columns import Cases, Kind
from lgd_models.values import Floats, Mask, category_text


def _category(value: object) -> str:
    if not isinstance(value, str | int | float) or value != value or not category_text(value):
        raise ValueError("a category is text, a number, true or false, and is not empty.")
    return category_text(value)


def _rising(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("the lower bound comes first. Swap them.")
    return bounds


Number = Annotated[float, Strict()]
Bounds = Annotated[tuple[Number, Number], AfterValidator(_rising)]
Count = Annotated[int, Strict(), Field(ge=0)]
Name = Annotated[str, StringConstraints(pattern=r"\S")]
Category = Annotated[str, BeforeValidator(_category)]
Categories = Annotated[list[Category], Field(min_length=1)]


class Formula(ABC):
    """Turns prepared drivers into predictions."""

    kind: ClassVar[str]

    @abstractmethod
    def uses(self) -> list[tuple[str, Kind]]:
        """Each driver that is read, and as what."""

    @abstractmethod
    def evaluate(self, cases: Cases) -> Floats: ...

    @abstractmethod
    def describe(self) -> list[str]: ...

    @abstractmethod
    def explain(self, case: Cases) -> list[str]:
        """How the prediction of a single row comes about."""

    def reads(self, cases: Cases) -> dict[str, Mask]:
        """For each driver, the rows whose prediction depends on it."""
        return {name: np.ones(cases.size, dtype=bool) for name, _ in self.uses()}

    def distinct(self, name: str, levels: Sequence[str]) -> Sequence[str]:
        """`levels` of a driver, less any that are known to predict just as another does."""
        return levels

    def turning_points(self) -> Sequence[tuple[str, float | str]]:
        """Each threshold, knot and category that is named in the formula, with its driver."""
        return []

    def parts(self) -> Sequence[tuple[str, "Formula"]]:
        """The single-stage formulas that this one is made of, each with what it predicts."""
        return [("", self)]

    def to_json(self) -> dict[str, Any] | None:
        """The formula's keys in a model file, or None if it has no JSON form."""
        return None
