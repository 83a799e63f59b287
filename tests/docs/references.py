"""Writes the references of commands and settings from the code: make docs"""

import ast
import importlib
import inspect
import json
import pkgutil
import textwrap
from datetime import date
from itertools import pairwise
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

import typer
from pydantic import BaseModel

DOCS = Path(__file__).parents[2] / "docs"
GENERATED = (
    "<!-- Written from the code by `make docs`. Change the help texts and docstrings, not this page. -->"
)
WORDS = {str: "text", int: "whole number", float: "number", bool: "true or false", date: "date"}
BOUNDS = {"ge": "from", "gt": "over", "le": "up to", "lt": "under"}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(one_line(cell) for cell in line) + " |" for line in lines)


def one_line(text):
    return " ".join(text.split()).replace("|", "\\|")


def commands():
    from lgd_models.cli import commands as package
    from lgd_models.cli.app import app

    for module in pkgutil.iter_modules(package.__path__):
        importlib.import_module(f"{package.__name__}.{module.name}")
    statuses = (
        "The exit status is 0 when done, 2 for wrong usage or configuration, 3 when blocked by data, 4 when "
        "refused\n(an approval, a restatement, an integrity check), and 1 for anything else."
    )
    return ["# Commands", GENERATED, statuses, *command_sections(typer.main.get_command(app), "lgd")]


def command_sections(command, path):
    shown = [each for each in command.params if not getattr(each, "hidden", False)]
    inner = getattr(command, "commands", {})
    if shown or not inner:
        usage = " ".join([path, *(written(each) for each in shown if each.required or is_argument(each))])
        yield f"## {path}"
        yield inspect.cleandoc(command.help)
        if usage != path:
            yield f"```\n{usage}\n```"
        if described := [each for each in shown if each.help or not is_argument(each)]:
            yield table(["Option", "Meaning"], [[f"`{written(each)}`", meaning(each)] for each in described])
    for name in sorted(inner):
        yield from command_sections(inner[name], f"{path} {name}")


def is_argument(parameter):
    return not parameter.opts[0].startswith("-")


def written(parameter):
    value = parameter.metavar or parameter.name.upper()
    if is_argument(parameter):
        return value
    return " / ".join(parameter.opts + parameter.secondary_opts) + ("" if parameter.is_flag else f" {value}")


def meaning(parameter):
    assert parameter.help, f"{parameter.opts[0]} has no help text"
    has_default = not isinstance(parameter.default, bool) and parameter.default not in (None, "", (), [])
    return parameter.help + (f" Default: {parameter.default}." if has_default else "")


def settings():
    from lgd_models.config.home import Settings
    from lgd_models.scoring.policy import Policy

    return [
        "# Settings",
        GENERATED,
        "## lgd.toml",
        "The settings of a home. A relative path is relative to this file.",
        *setting_sections(Settings, "", {}),
        "## A policy",
        "Everything between a model's prediction and the published LGD. [The method](method.md) says how "
        "these\nfigures are used. All are fractions.",
        *setting_sections(Policy, "", {}),
    ]


def setting_sections(model, path, seen):
    seen[model], said, rows, tables = path, docstrings(model), [], []
    shared = model.__base__.model_fields.keys() if model.__base__ in seen else ()
    if shared:
        listed = ", ".join(f"`{key}`" for key in shared)
        yield f"It takes these keys of `[{seen[model.__base__]}]`: {listed}."
    if model.__base__.model_fields:
        seen.setdefault(model.__base__, path)
    for name, field in model.model_fields.items():
        if name in shared:
            continue
        key, (inner, by_name) = field.alias or name, inner_model(field.annotation)
        place = f"{path}.{key}".lstrip(".") + (".NAME" if by_name else "")
        if inner:
            tables.append((inner, place, said.get(name)))
        else:
            assert name in said, f"{model.__name__}.{name} has no docstring"
            rows.append([f"`{key}`", kind(field.annotation) + bounds(field), default(field), said[name]])
    if rows:
        yield table(["Key", "Takes", "Default", "Meaning"], rows)
    for inner, place, about in tables:
        yield f"### [{place}]"
        if about or (inner not in seen and inner.__doc__):
            yield inspect.cleandoc(about or inner.__doc__)
        if inner in seen:
            yield f"It has the keys of `[{seen[inner]}]`."
        else:
            yield from setting_sections(inner, place, seen)


def docstrings(model):
    """The text under each field, in the class and in those that it extends."""
    found = {}
    for owner in reversed([each for each in model.__mro__ if each.__module__.startswith("lgd_models")]):
        [definition] = ast.parse(textwrap.dedent(inspect.getsource(owner))).body
        for field, text in pairwise(definition.body):
            if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                found[field.target.id] = text.value.value
    return found


def inner_model(annotation, by_name=False):
    """The table that a setting holds, and whether it holds one for each name."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        return annotation, by_name
    inside = (inner_model(each, by_name or get_origin(annotation) is dict) for each in get_args(annotation))
    return next((found for found in inside if found[0]), (None, False))


def kind(annotation):
    origin, inside = get_origin(annotation), [each for each in get_args(annotation) if each is not NoneType]
    if origin is Annotated:
        return kind(inside[0])
    if origin is Literal:
        return ", ".join(f"`{json.dumps(each)}`" for each in inside)
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(map(kind, inside)))
    if origin is dict:
        return "table"
    if origin is not None:
        return f"list of {kind(inside[0])}" if get_origin(inside[0]) is Literal else "list"
    return WORDS.get(annotation, "value")


def bounds(field):
    limits = [(word, getattr(each, name, None)) for each in field.metadata for name, word in BOUNDS.items()]
    return "".join(f" {word} {value:g}" for word, value in limits if value is not None)


def default(field):
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return "" if value in (None, [], {}, (), "") else f"`{json.dumps(value, default=str)}`"


def page(name):
    return "\n\n".join({"commands": commands, "settings": settings}[name]()) + "\n"


if __name__ == "__main__":
    for name in ("commands", "settings"):
        (DOCS / f"{name}.md").write_text(page(name))
