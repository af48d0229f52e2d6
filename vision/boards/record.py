"""Reads a calibration's record of its fit, which may be absent, partial or edited."""

from typing import Any

from ..calibration import MAX_MAGNITUDE, Calibration
from .pattern import DEFAULT_DICTIONARY, Pattern, parse_size


def recorded(calibration: Calibration, *keys: str | int) -> Any:
    value: Any = calibration.fit
    try:
        for key in keys:
            value = value[key]
    except (LookupError, TypeError):
        return None
    return value


def recorded_number(calibration: Calibration, *keys: str | int) -> float | None:
    value = recorded(calibration, *keys)
    return float(value) if isinstance(value, int | float) and abs(value) < MAX_MAGNITUDE else None


def recorded_pattern(calibration: Calibration) -> Pattern | None:
    kind, size, dictionary = (
        str(recorded(calibration, "pattern", key) or "") for key in ("kind", "size", "dictionary")
    )
    spacing_mm = recorded_number(calibration, "pattern", "spacing_mm") or 0
    try:
        return Pattern(kind, *parse_size(size), spacing_mm, dictionary or DEFAULT_DICTIONARY)
    except ValueError:
        return None
