"""Detectors for benchmarks, ours and other people's, behind one interface.

The peers are optional: `pip install --no-deps cheshm pupil-detectors cysignals`.
"""

import importlib
import importlib.util
from collections.abc import Callable
from functools import partial

import numpy as np

from pupilflow.vision import Pupil, create_detector
from pupilflow.vision.detectors import DETECTORS

Detect = Callable[[np.ndarray], Pupil | None]
Factory = Callable[[], Detect]
"""Makes a detector that has seen no frame."""

REFERENCE = "C++ PuReST"
CHESHM_MODULES = {"PuRe": "PuRe", "ElSe": "ElSe", "ExCuSe": "ExCuSe", "Starburst": "Starburst", "Swirski": "Swirski2D"}
ORIGINALS = {"purest": REFERENCE} | {name.lower(): f"C++ {name}" for name in CHESHM_MODULES}
"""The peer that each of our published detectors is compared with."""
# Its default of 100 px would rule out pupils in the labelled sets.
PUPIL_LABS_MAX_SIZE_PX = 200


def ours() -> dict[str, Factory]:
    return {name: partial(_ours, name) for name in DETECTORS.built_in}


def peers() -> dict[str, Factory]:
    """Those that are installed."""
    found: dict[str, Factory] = {}
    if importlib.util.find_spec("cheshm"):
        found[REFERENCE] = _purest
        found |= {f"C++ {name}": partial(_cheshm, module) for name, module in CHESHM_MODULES.items()}
    if importlib.util.find_spec("pupil_detectors"):
        found["pupil-detectors"] = _pupil_labs
    return found


def _ours(name: str) -> Detect:
    return create_detector(name).detect


def _purest() -> Detect:
    tracker = importlib.import_module("cheshm.pupil_detectors.PuReST").PuReST()
    return lambda grey: _from_cheshm(tracker.detect(grey))


def _cheshm(module: str) -> Detect:
    detect = importlib.import_module(f"cheshm.pupil_detectors.{module}").detect_pupil
    return lambda grey: _from_cheshm(detect(grey))


def _pupil_labs() -> Detect:
    detector = importlib.import_module("pupil_detectors").Detector2D({"pupil_size_max": PUPIL_LABS_MAX_SIZE_PX})

    def detect(grey: np.ndarray) -> Pupil | None:
        result = detector.detect(grey)
        ellipse = result["ellipse"]
        return _from_box(ellipse["center"], ellipse["axes"], ellipse["angle"], result["confidence"])

    return detect


def _from_cheshm(result: dict | None) -> Pupil | None:
    if not result or not result.get("ellipse"):
        return None
    return _from_box(*result["ellipse"], result.get("confidence", float("nan")))


def _from_box(centre: tuple, axes: tuple, angle_deg: float, confidence: float) -> Pupil | None:
    """From OpenCV's rotated rectangle, whose angle belongs to the first axis."""
    if not min(axes) > 0:
        return None
    turn_deg = 0 if axes[0] >= axes[1] else 90
    return Pupil(centre[0], centre[1], max(axes), min(axes), (angle_deg + turn_deg) % 180, confidence)
