"""Render, detect and triangulate on the simulated rig, and print the errors of both methods as Markdown."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from pupilflow.vision import create_detector
from pupilflow.vision.calibration import Camera
from pupilflow.vision.simulation import EyeState, SimulatedCamera, eye_state, rig_calibration
from pupilflow.vision.simulation.subjects import SimulatedDisc, Subject
from pupilflow.vision.triangulation import METHODS, Triangulator

DIAMETERS_MM = (2, 3, 5, 8)
TURNS_DEG = (0, 5, 15, 25, 35)
DISTANCES_MM = (670, 700, 730)
POSES_EACH = 20
DISC_MM = 5.0
TRIALS, FPS = 10, 120


def errors_mm(subject: Callable[[Camera], Subject], states: list[EyeState], stills: bool) -> np.ndarray:
    """States by methods. NaN where the pupil is not found or the views do not match."""
    rig = rig_calibration()
    views = [(subject(camera), create_detector()) for camera in rig.cameras]
    triangulators = [Triangulator(rig, method=method) for method in METHODS]
    errors = np.full((len(states), len(METHODS)), math.nan)
    for index, state in enumerate(states):
        for _, detector in views if stills else ():
            detector.reset()
        first, second = (detector.detect(view.read_out(view.expose(state), index)) for view, detector in views)
        for column, triangulator in enumerate(triangulators):
            if first and second and (circle := triangulator.measure(first, second)) and circle.matches:
                errors[index, column] = circle.diameter_mm - state.diameter_mm
    return errors


def random_poses(diameters_mm: tuple[float, ...]) -> tuple[np.ndarray, list[EyeState]]:
    """Rows of diameter, turn and distance, and a state for each with a random direction and place."""
    generator, states = np.random.default_rng(0), []
    poses = np.repeat(list(itertools.product(diameters_mm, TURNS_DEG, DISTANCES_MM)), POSES_EACH, axis=0)
    for diameter_mm, turn_deg, distance_mm in poses.tolist():
        direction, (x, y) = generator.uniform(0, math.tau), generator.uniform(-10, 10, 2)
        gaze_deg = turn_deg * math.cos(direction), turn_deg * math.sin(direction)
        states.append(EyeState(diameter_mm, gaze_deg, (x, y, distance_mm - 700)))
    return poses, states


def print_row(label: str, errors: np.ndarray) -> None:
    found = errors[np.isfinite(errors[:, 0])]
    cells = [f"{e.mean():+.4f} | {np.abs(e).mean():.4f} | {np.abs(e).max():.4f}" for e in found.T if e.size]
    print(f"| {label} | {len(found)} of {len(errors)} | {' | '.join(cells)} |")


def main() -> None:
    print("| frames | measured | bias | MAE | largest | PupilEXT's method: bias | MAE | largest |\n" + "|---" * 8 + "|")
    discs = errors_mm(lambda camera: SimulatedDisc(camera, DISC_MM), random_poses((DISC_MM,))[1], stills=True)
    print_row(f"{DISC_MM:g} mm disc, all poses", discs)

    poses, states = random_poses(DIAMETERS_MM)
    pupils = errors_mm(SimulatedCamera, states, stills=True)
    print_row("pupils, all poses", pupils)
    for values, label in zip(poses.T, ("pupil of {} mm", "turned {} degrees", "{} mm away"), strict=True):
        for value in (values.min(), values.max()):
            print_row(label.format(value), pupils[values == value])

    states = [eye_state(frame / FPS, seed) for seed in range(TRIALS) for frame in range(6 * FPS)]
    script, covered = errors_mm(SimulatedCamera, states, stills=False), np.array([eye.covered > 0 for eye in states])
    print_row("script, pupil clear", script[~covered])
    print_row("script, lid over the pupil", script[covered])


if __name__ == "__main__":
    main()
