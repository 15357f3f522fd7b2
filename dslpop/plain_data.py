"""Results as the dicts, lists and numbers of JSON."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

# For a field that serves pictures or later steps, and is no part of the report.
NOT_REPORTED = {"reported": False}


def plain_data(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) + 0.0 if math.isfinite(value) else None
    if isinstance(value, complex):
        return {"re": plain_data(value.real), "im": plain_data(value.imag)}
    if isinstance(value, Mapping):
        return {f"{key:g}" if isinstance(key, float) else key: plain_data(item) for key, item in value.items()}
    if getattr(value, "ndim", 0):
        return plain_data(value.tolist())
    if isinstance(value, tuple | list):
        return [plain_data(item) for item in value]
    if dataclasses.is_dataclass(value):
        shown = [field.name for field in dataclasses.fields(value) if field.metadata != NOT_REPORTED]
        return {name: plain_data(getattr(value, name)) for name in shown}
    return value
