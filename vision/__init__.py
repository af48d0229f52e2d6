"""Arrays in, values out: pupil detectors, camera geometry and the simulated rig."""

from .detectors import Detector, create_detector
from .pupil import Pupil

__all__ = ["Detector", "Pupil", "create_detector"]
