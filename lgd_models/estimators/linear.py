"""A fitted equation with its link to the LGD, and the statistics of its coefficients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from lgd_models.config.documents import Section
from lgd_models.estimators.columns import Cases, Kind, aligned
from lgd_models.estimators.equation import Equation
from lgd_models.estimators.formula import Count, Formula, Name, Number
from lgd_models.values import Floats, category_key

LinkName = Literal["identity", "logit", "loglog", "probit", "beta", "box_cox", "tobit"]

# For each link, its parameters and how it turns the score into an LGD. Every one rises with the score.
LINKS: dict[LinkName, tuple[set[str], str]] = {
    "identity": (set(), "score"),
    "logit": (set(), "1 / (1 + exp(-score))"),
    "loglog": (set(), "exp(-exp(-score))"),
    "probit": (set(), "N(score), the standard normal distribution"),
    "beta": ({"a", "b"}, "the quantile of Beta({a:.4g}, {b:.4g}) at N(score)"),
    "box_cox": (
        {"power", "shift"},
        "the inverse Box-Cox transform of score (power {power:.4g}), less {shift:.4g}",
    ),
    "tobit": (
        {"sigma", "lower", "upper"},
        "the mean of a normal around score (deviation {sigma:.4g}), censored at {lower:.4g} and {upper:.4g}",
    ),
}


class Link(Section):
    name: LinkName = "identity"
    parameters: dict[str, Number] = {}

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        needed, given = LINKS[self.name][0], self.parameters
        if given.keys() != needed:
            raise ValueError(f'the parameters of "{self.name}" are: {", ".join(sorted(needed)) or "none"}.')
        if any(given.get(key, 1) <= 0 for key in ("a", "b", "sigma")):
            raise ValueError('"a", "b" and "sigma" are above 0.')
        if given.get("lower", 0) >= given.get("upper", 1):
            raise ValueError('"lower" is below "upper".')
        return self

    def __call__(self, score: Floats) -> Floats:
        if self.name == "identity":
            return score
        # Imported here, because a night that scores with a tree should not wait for SciPy.
        from scipy import special

        given = self.parameters
        with np.errstate(all="ignore"):
            match self.name:
                case "logit":
                    values = special.expit(score)
                case "loglog":
                    values = np.exp(-np.exp(-score))
                case "probit":
                    values = special.ndtr(score)
                case "beta":
                    values = special.betaincinv(given["a"], given["b"], special.ndtr(np.clip(score, -8, 8)))
                case "box_cox":
                    # Past the transform's range lies its limit, which the model's bounds then cut.
                    power = given["power"]
                    values = np.maximum(1 + power * score, 1e-12) ** (1 / power) if power else np.exp(score)
                    values = np.minimum(values, 1e100) - given["shift"]
                case _:
                    ends = (np.array([[given["lower"]], [given["upper"]]]) - score) / given["sigma"]
                    excess = np.exp(-(ends**2) / 2) / np.sqrt(2 * np.pi) - ends * special.ndtr(-ends)
                    values = given["lower"] + given["sigma"] * (excess[0] - excess[1])
                    values = np.where(ends[1] < -40, given["upper"], values)
        return np.asarray(values)

    def __str__(self) -> str:
        return LINKS[self.name][1].format(**self.parameters)


Probability = Annotated[Number, Field(ge=0, le=1)]


class Coefficient(Section):
    """A row of the coefficient table. The error is robust (sandwich), where the fit gives one."""

    term: Name
    estimate: Number
    std_error: Number | None = None
    p_value: Probability | None = None


class WaldTest(Section):
    """Whether all coefficients of a driver, or of all drivers, could be zero."""

    driver: Name
    statistic: Number
    df: Count
    p_value: Probability


class LinearKeys(Section):
    equation: Equation
    link: Link = Link()
    cases: Count | None = None
    std_errors: dict[str, Annotated[Number, Field(gt=0)]] = {}
    wald_tests: list[WaldTest] = []


CONSTANT = "(constant)"
ALL_DRIVERS = "(all drivers)"


@dataclass(frozen=True)
class Linear(Formula):
    keys: LinearKeys
    kind = "linear"

    def uses(self) -> list[tuple[str, Kind]]:
        return self.keys.equation.uses()

    def turning_points(self) -> Sequence[tuple[str, float | str]]:
        return self.keys.equation.turning_points()

    def evaluate(self, cases: Cases) -> Floats:
        return self.keys.link(self.keys.equation.total(cases))

    def distinct(self, name: str, levels: Sequence[str]) -> Sequence[str]:
        terms = [t for t in self.keys.equation.all_terms if any(f.feature == name for f in t.factors)]
        if any(len(term.factors) > 1 for term in terms):
            return levels
        effects = [(term.weight, set(map(category_key, term.factors[0].values or ()))) for term in terms]
        return [max(levels, key=lambda level: sum(w for w, keys in effects if category_key(level) in keys))]

    @property
    def coefficients(self) -> list[Coefficient]:
        equation, rows = self.keys.equation, []
        terms = sorted(equation.all_terms, key=lambda term: term.factors[0].feature)
        for name, estimate in [(CONSTANT, equation.value), *((term.name, term.weight) for term in terms)]:
            error = self.keys.std_errors.get(name)
            p_value = None if error is None else math.erfc(abs(estimate) / error / math.sqrt(2))
            rows.append(Coefficient(term=name, estimate=estimate, std_error=error, p_value=p_value))
        return rows

    @property
    def wald_tests(self) -> list[WaldTest]:
        return self.keys.wald_tests

    def describe(self) -> list[str]:
        table = [["term", "weight", *(["robust error", "p-value"] if self.keys.std_errors else [])]]
        for row in self.coefficients:
            tested = [] if row.std_error is None else [f"{row.std_error:.3g}", f"{row.p_value:.3f}"]
            table.append([row.term, f"{row.estimate:.4g}", *tested])
        categorical = any(factor.values for term in self.keys.equation.all_terms for factor in term.factors)
        lines = [
            f"LGD = {self.keys.link}",
            "The score is the sum of each term times its weight. A term in [brackets] is 1 if true, else 0.",
            *(["Categories with no term are covered by the constant."] if categorical else []),
            "",
            *aligned(table),
        ]
        tests = [[t.driver, f"{t.statistic:.1f}", str(t.df), f"{t.p_value:.3f}"] for t in self.wald_tests]
        return (
            [*lines, "", *aligned([["Wald test", "chi-squared", "df", "p-value"], *tests])]
            if tests
            else lines
        )

    def explain(self, case: Cases) -> list[str]:
        equation, link = self.keys.equation, self.keys.link
        lines = [*equation.contributions(case), f"score = {equation.total(case)[0]:.4g}"]
        return [*lines, f"LGD = {link} = {self.evaluate(case)[0]:.4g}"]

    def to_json(self) -> dict[str, Any]:
        return self.keys.model_dump(mode="json", exclude_defaults=True)
