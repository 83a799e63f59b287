"""Figures as people read them, on pages and in the terminal. An empty one is a dash."""

import math
from collections.abc import Sequence
from datetime import date


def _formatted(value: float | None, pattern: str, scale: float = 1.0) -> str:
    return "-" if value is None or math.isnan(value) else pattern.format(value * scale)


def amount(value: float | None) -> str:
    return _formatted(value, "{:z,.0f}")


def signed(value: float | None) -> str:
    """A change in an amount."""
    return "0" if value is not None and abs(value) <= 0.5 else _formatted(value, "{:+,.0f}")


def number(value: float | None, decimals: int = 4) -> str:
    return _formatted(value, f"{{:z,.{decimals}f}}")


def percent(value: float | None, decimals: int = 2) -> str:
    return _formatted(value, f"{{:z.{decimals}f}}%", 100)


def points(value: float | None, decimals: int = 2) -> str:
    """A change in a fraction, in percentage points."""
    return _formatted(value, f"{{:+z.{decimals}f}} pp", 100)


def some_dates(days: Sequence[date], most: int = 8) -> str:
    """Where there are too many to read, the first few and the last."""
    if len(days) <= most:
        return ", ".join(map(str, days))
    return f"{', '.join(map(str, days[: most - 1]))} and {len(days) - most + 1:,} more, up to {days[-1]}"
