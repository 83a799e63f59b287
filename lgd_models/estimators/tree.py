"""A fitted or hand-written tree: its file format, its predictions and its wording."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from lgd_models.config.documents import Section
from lgd_models.estimators.columns import Cases, Column, Kind, listing, number_text
from lgd_models.estimators.equation import Equation
from lgd_models.estimators.formula import Categories, Count, Formula, Name, Number
from lgd_models.values import Floats, Ints, Mask, category_key, rounded

LEAF_TAG, SPLIT_TAG = "[leaf]", "[split]"
MOST_REPEATED = 4
"""A longer list of categories is printed for the first branch only."""

ANY_NUMBER = 1e300
"""The threshold of a split that only parts empty values from the rest."""


class Leaf(Equation):
    cases: Count | None = None


class Split(Section):
    """Sends a row one of two ways, by a threshold on a number or by a list of categories."""

    feature: Name
    threshold: Number | None = None
    values: Categories | None = None
    missing: Literal["le", "gt", "in", "out"] | None = None
    cases: Count | None = None
    le: "Node | None" = None
    gt: "Node | None" = None
    in_: "Node | None" = Field(default=None, alias="in")
    out: "Node | None" = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = [
            part is not None for part in (self.threshold, self.le, self.gt, self.values, self.in_, self.out)
        ]
        if given not in ([True] * 3 + [False] * 3, [False] * 3 + [True] * 3):
            raise ValueError('a split has "threshold" with "le" and "gt", or "values" with "in" and "out".')
        if self.missing not in (None, *self.sides):
            raise ValueError('"missing" must be "{}" or "{}" in this split.'.format(*self.sides))
        return self

    @property
    def sides(self) -> tuple[str, str]:
        return ("in", "out") if self.values else ("le", "gt")

    @property
    def children(self) -> list["Leaf | Split"]:
        return [child for child in (self.le, self.gt, self.in_, self.out) if child is not None]

    def route(self, cases: Cases) -> tuple[Mask, Mask]:
        """The rows of each branch. An empty value takes neither unless `missing` names one."""
        column = cases[self.feature]
        first = column.among(self.values) if self.values else column.numbers <= rounded(self.threshold or 0)
        empty = column.empty
        second = ~first & ~empty
        if self.missing is None:
            return first, second
        return (first | empty, second) if self.missing == self.sides[0] else (first, second | empty)

    def conditions(self, mention_empty: bool = True, spelled_out: bool = False) -> list[str]:
        """Each branch's condition in words."""
        if self.threshold == ANY_NUMBER and self.missing == "gt":
            return [f"{self.feature} is given", f"{self.feature} is empty"]
        if self.values:
            brief = len(self.values) > MOST_REPEATED and not spelled_out
            tests = [
                f"is {listing(self.values)}",
                "is any other" if brief else f"is not {listing(self.values)}",
            ]
        else:
            tests = [f"{sign} {number_text(self.threshold or 0)}" for sign in ("<=", ">")]
        return [
            f"{self.feature} {test}{', or is empty' if mention_empty and side == self.missing else ''}"
            for side, test in zip(self.sides, tests, strict=True)
        ]


def _node_tag(node: object) -> str:
    if isinstance(node, dict):
        return SPLIT_TAG if node.keys() & {"feature", "threshold", "le", "gt", "in", "out"} else LEAF_TAG
    return SPLIT_TAG if isinstance(node, Split) else LEAF_TAG


Node = Annotated[Annotated[Leaf, Tag(LEAF_TAG)] | Annotated[Split, Tag(SPLIT_TAG)], Discriminator(_node_tag)]
Split.model_rebuild()


class TreeKeys(Section):
    root: Node


@dataclass(frozen=True)
class Tree(Formula):
    """`complete` names the drivers whose `missing` branches are only a default, and not worth printing."""

    root: Leaf | Split
    complete: frozenset[str] = frozenset()
    kind = "tree"

    def nodes(self) -> Iterator[Leaf | Split]:
        waiting = [self.root]
        while waiting:
            yield (node := waiting.pop())
            if isinstance(node, Split):
                waiting.extend(reversed(node.children))

    @property
    def leaves(self) -> list[Leaf]:
        return [node for node in self.nodes() if isinstance(node, Leaf)]

    @property
    def is_stepped(self) -> bool:
        """Whether every leaf is a constant."""
        return not any(leaf.all_terms for leaf in self.leaves)

    def uses(self) -> list[tuple[str, Kind]]:
        return [use for node in self.nodes() for use in _uses(node)]

    def turning_points(self) -> Sequence[tuple[str, float | str]]:
        points: list[tuple[str, float | str]] = []
        for node in self.nodes():
            if isinstance(node, Leaf):
                points += node.turning_points()
            elif node.threshold != ANY_NUMBER:
                named = (node.threshold, *(node.values or ()))
                points += [(node.feature, point) for point in named if point is not None]
        return points

    def regions(self, values: Mapping[str, Column]) -> list[dict[str, Mask]]:
        """For each of `leaves`, which of each driver's `values` can lead to it."""

        def below(node: Leaf | Split, region: dict[str, Mask]) -> Iterator[dict[str, Mask]]:
            if isinstance(node, Leaf):
                yield region
                return
            name = node.feature
            routes = node.route(Cases(len(region[name]), values, {}))
            for child, taken in zip(node.children, routes, strict=True):
                yield from below(child, region | {name: region[name] & taken})

        return list(below(self.root, {name: np.ones(len(each.data), bool) for name, each in values.items()}))

    def _visits(self, cases: Cases) -> Iterator[tuple[Leaf | Split, Ints]]:
        """Each node that some rows reach, with those rows."""
        waiting: list[tuple[Leaf | Split, Ints]] = [(self.root, np.arange(cases.size))]
        while waiting:
            node, rows = waiting.pop()
            yield node, rows
            if isinstance(node, Split):
                branches = zip(node.children, node.route(cases.take(rows)), strict=True)
                waiting.extend((child, rows[taken]) for child, taken in branches if taken.any())

    def evaluate(self, cases: Cases) -> Floats:
        values = np.full(cases.size, np.nan)
        for node, rows in self._visits(cases):
            if isinstance(node, Leaf):
                values[rows] = node.total(cases.take(rows))
        return values

    def reads(self, cases: Cases) -> dict[str, Mask]:
        read = {name: np.zeros(cases.size, dtype=bool) for name in dict(self.uses())}
        for node, rows in self._visits(cases):
            # A hand-written `missing` branch answers for an empty value; a fitted default does not.
            if isinstance(node, Leaf) or node.missing is None or node.feature in self.complete:
                for name in dict(_uses(node)):
                    read[name][rows] = True
        return read

    def distinct(self, name: str, levels: Sequence[str]) -> Sequence[str]:
        tests: list[set[str]] = []
        for node in self.nodes():
            parts = [node] if isinstance(node, Split) else [f for t in node.all_terms for f in t.factors]
            tests += [set(map(category_key, p.values or ())) for p in parts if p.feature == name]
        keys = {category_key(level): level for level in levels}
        return list({tuple(key in test for test in tests): level for key, level in keys.items()}.values())

    def branches(self, split: Split) -> list[tuple[str, Leaf | Split]]:
        """A split's two conditions in words, each with the node that it leads to."""
        return list(zip(split.conditions(split.feature not in self.complete), split.children, strict=True))

    def describe(self) -> list[str]:
        return [_leaf_text(self.root)] if isinstance(self.root, Leaf) else list(self._lines(self.root, ""))

    def _lines(self, split: Split, indent: str) -> Iterator[str]:
        for condition, child in self.branches(split):
            if isinstance(child, Leaf):
                yield f"{indent}if {condition}: {_leaf_text(child)}"
            else:
                yield f"{indent}if {condition}:"
                yield from self._lines(child, indent + "|   ")

    def explain(self, case: Cases) -> list[str]:
        lines, node = list[str](), self.root
        while isinstance(node, Split):
            taken = [bool(rows[0]) for rows in node.route(case)]
            if not any(taken):
                return [*lines, f"{node.feature} is empty, and the tree has no branch for that"]
            found = case[node.feature].text()
            lines.append(f"{node.conditions(found == 'empty', True)[taken.index(True)]} (it is {found})")
            node = node.children[taken.index(True)]
        return [*lines, _leaf_text(node), *(node.contributions(case) if node.all_terms else [])]

    def to_json(self) -> dict[str, Any]:
        return {"root": self.root.model_dump(mode="json", by_alias=True, exclude_defaults=True)}


def _uses(node: Leaf | Split) -> list[tuple[str, Kind]]:
    if isinstance(node, Leaf):
        return node.uses()
    return [(node.feature, "category" if node.values else "number")]


def _leaf_text(leaf: Leaf) -> str:
    return f"LGD = {leaf}" + ("" if leaf.cases is None else f"  ({leaf.cases:,} cases)")
