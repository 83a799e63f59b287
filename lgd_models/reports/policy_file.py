"""A policy as a TOML file, laid out as people write one."""

import json
import re
from collections.abc import Mapping
from typing import Any

import tomli_w

from lgd_models.scoring.policy import Policy

_LIST = re.compile(r"\[\n((?:    .*,\n)+)\]")


def policy_file(policy: Policy, heading: list[str]) -> str:
    """The policy as TOML, under `heading` as comments."""
    lines = ["".join(each if each.isprintable() else " " for each in line) for line in heading]
    document = _without_empties(policy.model_dump(exclude_none=True))
    terms = document.pop("collateral", {})
    # One line for each type of collateral, as people write them.
    rows = [
        f"{json.dumps(name, ensure_ascii=False)} = {{ {', '.join(tomli_w.dumps(row).splitlines())} }}"
        for name, row in terms.items()
    ]
    parts = [
        "\n".join(f"# {line}".rstrip() for line in lines),
        _LIST.sub(_on_one_line, tomli_w.dumps(document)).strip(),
    ]
    text = "\n\n".join([*parts, "\n".join(["[collateral]", *rows])]) + "\n"
    Policy.parse(text, "The proposed policy")
    return text


def _on_one_line(items: re.Match[str]) -> str:
    return "[" + " ".join(line.strip() for line in items[1].split("\n")).rstrip(", ") + "]"


def _without_empties(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: _without_empties(v) if isinstance(v, dict) else v for key, v in table.items() if v != {}}
