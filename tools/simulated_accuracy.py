"""Render, detect and triangulate on the simulated rig, and print the errors and CPU times as Markdown."""

import itertools
import math
import time
from collections import defaultdict

import numpy as np

from pupilflow.vision import create_detector
from pupilflow.vision.simulation import EyeState, SimulatedCamera, eye_state, rig_calibration
from pupilflow.vision.triangulation import Triangulator

DIAMETERS_MM = (2, 3, 5, 8)
TURNS_DEG = (0, 5, 15, 25, 35)
DISTANCES_MM = (670, 700, 730)
POSES_EACH = 20
TRIALS, FPS = 10, 120


class Rig:
    def __init__(self) -> None:
        calibration = rig_calibration()
        self.views = [(SimulatedCamera(camera), create_detector()) for camera in calibration.cameras]
        self.triangulator = Triangulator(calibration)
        self.triangulator.warm_up()
        self.cpu_ms: dict[str, list[float]] = defaultdict(list)

    def error_mm(self, eye: EyeState) -> float:
        """NaN when the pupil is not found or the views do not match."""
        pupils = [detector.detect(self._timed("render", camera.render, eye)) for camera, detector in self.views]
        circle = None if None in pupils else self._timed("triangulate", self.triangulator.measure, *pupils)
        return circle.diameter_mm - eye.diameter_mm if circle and circle.matches else math.nan

    def still_error_mm(self, eye: EyeState) -> float:
        """For a pose that does not follow from the one before."""
        for _, detector in self.views:
            detector.reset()
        return self.error_mm(eye)

    def _timed(self, name, function, *arguments):
        start = time.thread_time()
        result = function(*arguments)
        self.cpu_ms[name].append(1e3 * (time.thread_time() - start))
        return result


def random_pose(generator: np.random.Generator, diameter_mm: float, turn_deg: float, distance_mm: float) -> EyeState:
    direction = generator.uniform(0, math.tau)
    gaze_deg = turn_deg * math.cos(direction), turn_deg * math.sin(direction)
    return EyeState(diameter_mm, gaze_deg, (generator.uniform(-10, 10), generator.uniform(-10, 10), distance_mm - 700))


def print_row(label: str, errors_mm: np.ndarray) -> None:
    found = errors_mm[np.isfinite(errors_mm)]
    figures = f"{found.mean():+.4f} | {np.abs(found).mean():.4f} | {np.abs(found).max():.4f}" if found.size else "| |"
    print(f"| {label} | {found.size} of {errors_mm.size} | {figures} |")


def report_poses() -> None:
    rig, generator = Rig(), np.random.default_rng(0)
    poses = np.repeat(list(itertools.product(DIAMETERS_MM, TURNS_DEG, DISTANCES_MM)), POSES_EACH, axis=0)
    errors_mm = np.array([rig.still_error_mm(random_pose(generator, *pose)) for pose in poses.tolist()])
    print_row("all poses", errors_mm)
    for values, label in zip(poses.T, ("pupil of {} mm", "turned {} degrees", "{} mm away"), strict=True):
        for value in np.unique(values):
            print_row(label.format(value), errors_mm[values == value])


def report_script() -> None:
    rig, eyes = Rig(), [eye_state(frame / FPS, seed) for seed in range(TRIALS) for frame in range(6 * FPS)]
    errors_mm, covered = np.array([rig.error_mm(eye) for eye in eyes]), np.array([eye.covered > 0 for eye in eyes])
    print_row("script, pupil clear", errors_mm[~covered])
    print_row("script, lid over the pupil", errors_mm[covered])
    print("\n| CPU time, ms | mean | 99th percentile | largest |\n|---|---|---|---|")
    for name, times_ms in rig.cpu_ms.items():
        print(f"| {name} | {np.mean(times_ms):.3f} | {np.percentile(times_ms, 99):.3f} | {max(times_ms):.3f} |")


if __name__ == "__main__":
    print("| frames | measured | bias, mm | mean absolute error, mm | largest, mm |\n|---|---|---|---|---|")
    report_poses()
    report_script()
