"""A constant plus weighted terms: a tree's leaf, a linear model or a spline."""

from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from lgd_models.config.documents import Section
from lgd_models.estimators.columns import Cases, Kind, listing, number_text
from lgd_models.estimators.formula import Categories, Name, Number
from lgd_models.values import Floats


class Factor(Section):
    """A driver itself, a hinge on it, or an indicator of some of its values or of its being empty."""

    feature: Name
    above: Number | None = None
    below: Number | None = None
    values: Categories | None = None
    empty: Literal[True] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(form is not None for form in (self.above, self.below, self.values, self.empty)) > 1:
            raise ValueError('give at most one of "above", "below", "values" and "empty".')
        return self

    @property
    def kind(self) -> Kind:
        # Emptiness can be asked of either kind, and "number" wins wherever the driver is also used as one.
        return "category" if self.values or self.empty else "number"

    @property
    def short_name(self) -> str | None:
        """The key under `coefficients` that means this factor, if one does."""
        if "=" in self.feature or self.feature != self.feature.strip() or self.empty:
            return None
        if self.values:
            return f"{self.feature}={self.values[0]}" if len(self.values) == 1 else None
        return self.feature if self.above is None and self.below is None else None

    @classmethod
    def named(cls, key: str) -> "Factor":
        feature, equals, value = (part.strip() for part in key.partition("="))
        if not feature or (equals and not value):
            raise ValueError(f'the coefficient "{key}" must be named "driver" or "driver=value".')
        return cls(feature=feature, values=[value] if equals else None)

    def evaluate(self, cases: Cases) -> Floats:
        if self.empty:
            return cases[self.feature].empty.astype(np.float64)
        column = cases.filled(self.feature)
        if self.values:
            return np.where(column.empty, np.nan, column.among(self.values))
        if self.above is not None:
            return np.maximum(column.numbers - self.above, 0.0)
        if self.below is not None:
            return np.maximum(self.below - column.numbers, 0.0)
        return column.numbers

    def __str__(self) -> str:
        if self.empty:
            return f"[{self.feature} is empty]"
        if self.values:
            return f"[{self.feature} is {listing(self.values)}]"
        if self.above is not None:
            sign = "-" if self.above >= 0 else "+"
            return f"max({self.feature} {sign} {number_text(abs(self.above))}, 0)"
        if self.below is not None:
            return f"max({number_text(self.below)} - {self.feature}, 0)"
        return self.feature


class Term(Section):
    """A weight times the product of some factors."""

    weight: Number
    factors: Annotated[list[Factor], Field(min_length=1)]

    @property
    def name(self) -> str:
        return " * ".join(map(str, self.factors))

    def basis(self, cases: Cases) -> Floats:
        product = self.factors[0].evaluate(cases)
        for factor in self.factors[1:]:
            product = product * factor.evaluate(cases)
        return product


class Equation(Section):
    """`value` plus `coefficients`, which are the terms that have a short name, plus the other `terms`."""

    value: Number
    coefficients: dict[str, Number] = {}
    terms: list[Term] = []

    @model_validator(mode="after")
    def _readable_names(self) -> Self:
        for key in self.coefficients:
            Factor.named(key)
        return self

    @classmethod
    def of(cls, value: float, terms: list[Term], **more: object) -> Self:
        names = [term.factors[0].short_name if len(term.factors) == 1 else None for term in terms]
        coefficients: dict[str, float] = {}
        for name, term in zip(names, terms, strict=True):
            if name:
                coefficients[name] = coefficients.get(name, 0.0) + term.weight
        others = [term for name, term in zip(names, terms, strict=True) if not name]
        return cls(value=float(value), coefficients=coefficients, terms=others, **more)

    @cached_property
    def all_terms(self) -> list[Term]:
        # Sorted, so that the sum is the same to the last bit however a store orders an object's keys.
        named = sorted(self.coefficients.items())
        return [*(Term(weight=weight, factors=[Factor.named(key)]) for key, weight in named), *self.terms]

    def uses(self) -> list[tuple[str, Kind]]:
        return [(factor.feature, factor.kind) for term in self.all_terms for factor in term.factors]

    def turning_points(self) -> list[tuple[str, float | str]]:
        factors = [factor for term in self.all_terms for factor in term.factors]
        points = [(f.feature, point) for f in factors for point in (f.above, f.below, *(f.values or ()))]
        return [(name, point) for name, point in points if point is not None]

    def total(self, cases: Cases) -> Floats:
        total = np.full(cases.size, self.value)
        with np.errstate(over="ignore", invalid="ignore"):
            for term in self.all_terms:
                total += term.weight * term.basis(cases)
        return total

    def contributions(self, case: Cases) -> list[str]:
        """What each term adds for one row, leaving out those that add nothing."""
        lines = [f"constant: {self.value:.4g}"]
        for term in self.all_terms:
            if basis := term.basis(case)[0]:
                lines.append(f"{term.name}: {basis:.6g} * {term.weight:.4g} = {basis * term.weight:+.4g}")
        return lines

    def __str__(self) -> str:
        if not self.all_terms:
            return f"{self.value:.4f}"
        terms = (f"{'-' if t.weight < 0 else '+'} {abs(t.weight):.4g} * {t.name}" for t in self.all_terms)
        return " ".join([f"{self.value:.4g}", *terms])
