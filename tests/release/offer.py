"""What the code offers to programs, as JSON: python tests/release/offer.py > offer.json

A release's offer is saved once, with that release's code. Every later one must have all of it.
"""

import ast
import importlib
import inspect
import json
import pkgutil
import sys
from pathlib import Path

import typer

import lgd_models

PACKAGE = Path(lgd_models.__file__).parent
OFFERED = ("estimators.", "config.home", "pipelines.nightly", "cli.main")
# The modules that dags/ imports.
IMPORTED = ("approval", "deadline", "night", "operations", "quarter", "step", "timetable")
OFFERED += tuple(f"orchestration.{name}" for name in IMPORTED)


def modules():
    paths = (file.relative_to(PACKAGE.parent).with_suffix("") for file in sorted(PACKAGE.rglob("*.py")))
    names = (".".join(path.parts).removesuffix(".__init__") for path in paths)
    return [name for name in names if ".migrations." not in name]


def names():
    """Each public class and function of the modules that are offered, with its parameters in order."""
    found = {}
    for module in (name for name in modules() if name.removeprefix("lgd_models.").startswith(OFFERED)):
        for node in ast.parse(inspect.getsource(importlib.import_module(module))).body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.name.startswith("_"):
                arguments = (
                    node.args if isinstance(node, ast.FunctionDef) else ast.arguments(args=[], kwonlyargs=[])
                )
                found[f"{module}:{node.name}"] = [each.arg for each in arguments.args + arguments.kwonlyargs]
    return found


def commands():
    from lgd_models.cli import commands as package
    from lgd_models.cli.app import app

    for module in pkgutil.iter_modules(package.__path__):
        importlib.import_module(f"{package.__name__}.{module.name}")

    def lines(command, path):
        yield path
        for parameter in command.params:
            yield from (
                f"{path} {flag}" for flag in parameter.opts + parameter.secondary_opts if flag[0] == "-"
            )
        for name, inner in getattr(command, "commands", {}).items():
            yield from lines(inner, f"{path} {name}")

    return sorted(lines(typer.main.get_command(app), "lgd"))


def settings():
    from lgd_models.config.home import Settings
    from lgd_models.scoring.policy import Policy

    def keys(schema, path, definitions):
        # A feed's list of sources holds feeds again.
        if path.count(".") > 3:
            return
        if "$ref" in schema:
            schema = definitions[schema["$ref"].rpartition("/")[2]]
        for name, inner in schema.get("properties", {}).items():
            yield f"{path}.{name}"
            yield from keys(inner, f"{path}.{name}", definitions)
        inside = [schema.get("additionalProperties"), schema.get("items"), *schema.get("anyOf", ())]
        for inner in inside:
            if isinstance(inner, dict):
                yield from keys(inner, path, definitions)

    schemas = {"lgd": Settings.model_json_schema(), "policy": Policy.model_json_schema()}
    return sorted({key for name, schema in schemas.items() for key in keys(schema, name, schema["$defs"])})


if __name__ == "__main__":
    offer = {"modules": modules(), "names": names(), "commands": commands(), "settings": settings()}
    json.dump(offer, sys.stdout, indent=1)
    print()
