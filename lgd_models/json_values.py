"""Results as the values that JSON has, for `--json` and for the Python interface alike."""

import math
from collections.abc import Mapping
from datetime import date
from typing import Any


def plain(value: object) -> Any:
    """Dates become ISO text, arrays lists, and a number that is not finite None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return plain(value.tolist()) if hasattr(value, "tolist") else value
