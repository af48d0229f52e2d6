"""Pupil detectors, found by name."""

import inspect
from typing import Any

from ..plugins import Registry, suggest
from .base import Detector

DETECTORS = Registry(
    "detector",
    "pupilflow.detectors",
    {"subpixel": f"{__name__}.subpixel:Subpixel"},
)


def create_detector(name: str = "subpixel", **settings: Any) -> Detector:
    """Make a detector from its name or `module:Class`. Raises ValueError for an unknown name or setting."""
    detector_class = DETECTORS.load(name)
    if not (isinstance(detector_class, type) and issubclass(detector_class, Detector)):
        raise ValueError(f"'{name}' is not a detector. Make it a subclass of pupilflow.vision.Detector.")
    known = inspect.signature(detector_class).parameters
    for key in settings:
        if key not in known:
            raise ValueError(f"detector '{name}' has no setting '{key}'. {suggest(key, known)}")
    return detector_class(**settings)
