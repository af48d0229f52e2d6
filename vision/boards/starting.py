"""First guesses for the bundle: each camera by itself, then where the second stands."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..calibration import Camera
from .bundle import Bundle, Rig, plain_lens
from .geometry import board_pose, placed, project

# In image widths, from a very wide lens to a long telephoto. Closed forms fail for long lenses; a scan does not.
FOCAL_SCAN = np.geomspace(0.3, 60, 9)
# Binning one way only makes pixels twice as wide or as high, which is too far for the fit to find by itself.
ASPECTS = (0.0, 1.0, -0.5)
FOCAL_VIEWS, PLACING_VIEWS = 5, 10


def fit_one_camera(size: tuple[int, int], points_mm: np.ndarray, pixels: np.ndarray) -> Rig:
    """`pixels` is views x points x 2."""
    lenses = [plain_lens(size, share * max(size), aspect) for aspect in ASPECTS for share in FOCAL_SCAN]
    plain = [Rig((size,), lens[None], np.empty(0), np.eye(3, 4)) for lens in lenses]
    few = pixels[_spread(len(pixels), FOCAL_VIEWS)]
    rig = min(plain, key=lambda rig: _total_error_px(rig, points_mm, few))
    bundle = Bundle(points_mm, pixels[:, None])
    rig = bundle.fit(_with_boards(rig, points_mm, pixels), robust=True)
    # Through a poor lens, a board can settle on the mirror image of its tilt.
    again = _with_boards(rig, points_mm, pixels)
    better = bundle.view_errors_px(again) < bundle.view_errors_px(rig)
    return bundle.fit(replace(rig, boards=np.where(better[:, None, None], again.boards, rig.boards)), robust=True)


def join_cameras(
    first: Rig, second: Rig, points_mm: np.ndarray, pixels: np.ndarray, orders: Sequence[np.ndarray]
) -> tuple[Rig, list[np.ndarray]]:
    """The pair, and the order in which to take each view of the second camera's `pixels`.

    Any view in any order proposes a place for the second camera. Only the right order proposes the same one whatever
    the board's tilt, so the proposal that suits most views wins.
    """
    camera = second.cameras()[0]
    in_first = np.concatenate([placed(pose, points_mm) for pose in first.boards])
    proposals = [
        _relative(first.boards[view], board_pose(camera, points_mm, pixels[view][order]))
        for view in _spread(len(pixels), PLACING_VIEWS)
        for order in orders
    ]
    misses = [_misses_px(camera, placed(pose, in_first), pixels, orders) for pose in proposals]
    best = int(np.argmin([np.median(miss.min(0)) for miss in misses]))
    lenses = np.vstack([first.lenses, second.lenses])
    rig = replace(first, sizes=first.sizes + second.sizes, lenses=lenses, second=proposals[best])
    return rig, [orders[index] for index in misses[best].argmin(0)]


def _spread(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _with_boards(rig: Rig, points_mm: np.ndarray, pixels: np.ndarray) -> Rig:
    camera = rig.cameras()[0]
    return replace(rig, boards=np.array([board_pose(camera, points_mm, own) for own in pixels]))


def _total_error_px(rig: Rig, points_mm: np.ndarray, pixels: np.ndarray) -> float:
    return float(Bundle(points_mm, pixels[:, None]).view_errors_px(_with_boards(rig, points_mm, pixels)).sum())


def _relative(in_first: np.ndarray, in_second: np.ndarray) -> np.ndarray:
    rotation = in_second[:, :3] @ in_first[:, :3].T
    return np.column_stack([rotation, in_second[:, 3] - rotation @ in_first[:, 3]])


def _misses_px(camera: Camera, places_mm: np.ndarray, pixels: np.ndarray, orders: Sequence[np.ndarray]) -> np.ndarray:
    """Orders x views."""
    expected = project(camera, places_mm).reshape(pixels.shape)
    return np.array([np.nanmean(np.linalg.norm(pixels[:, order] - expected, axis=2), axis=1) for order in orders])
