"""Boards and points before known cameras, through OpenCV's own lens model. Poses are 3x4."""

from collections.abc import Sequence

import cv2
import numpy as np

from ..calibration import Camera
from .bundle import nudged

# OpenCV's default of five steps leaves tenths of a pixel in the corners of a wide lens.
UNDISTORT_UNTIL = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 1e-7)
POSE_STEPS = 15


def placed(pose: np.ndarray, points_mm: np.ndarray) -> np.ndarray:
    return points_mm @ pose[:, :3].T + pose[:, 3]


def project(camera: Camera, points_mm: np.ndarray) -> np.ndarray:
    """From camera 0's frame to this camera's pixels."""
    return _project(camera, points_mm)[0]


def undistort(camera: Camera, pixels: np.ndarray) -> np.ndarray:
    """To x/z and y/z in the camera's frame."""
    # OpenCV 5 folded the function with a stopping rule into the plain one.
    function = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)
    lens = camera.matrix, camera.distortion
    ideal = function(pixels.reshape(-1, 1, 2), *lens, R=np.eye(3), P=np.eye(3), criteria=UNDISTORT_UNTIL)
    return ideal.reshape(pixels.shape)


def board_pose(camera: Camera, points_mm: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """A first pose, in this camera's own frame."""
    seen = np.isfinite(pixels[:, 0])
    ideal = undistort(camera, pixels[seen])
    _, turn, shift = cv2.solvePnP(points_mm[seen], ideal, np.eye(3), np.zeros(5))
    return np.column_stack([cv2.Rodrigues(turn)[0], shift])


def fit_pose(cameras: Sequence[Camera], points_mm: np.ndarray, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pose that suits all the cameras best, and its residuals as cameras x points x 2."""
    pose, seen = board_pose(cameras[0], points_mm, pixels[0]), np.isfinite(pixels)
    best_cost, best = np.inf, (pose, np.where(seen, np.inf, np.nan))
    for _ in range(POSE_STEPS):
        place = placed(pose, points_mm)
        fitted, by_place = map(np.array, zip(*(_project(camera, place) for camera in cameras), strict=True))
        residuals = pixels - fitted
        cost = (residuals[seen] ** 2).sum()
        if not cost < best_cost * (1 - 1e-9):
            break
        best_cost, best = cost, (pose, residuals)
        jacobian = np.concatenate([np.cross((place - pose[:, 3])[:, None], by_place), by_place], axis=-1)
        pose = nudged(pose, np.linalg.lstsq(jacobian[seen], residuals[seen], rcond=None)[0])
    return best


def triangulate(cameras: Sequence[Camera], pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For 2 x points x 2 pixels: the points in camera 0's frame, and by how many pixels the lines of sight miss."""
    first, second = (
        np.column_stack([undistort(camera, own), np.ones(len(own))]) @ camera.rotation
        for camera, own in zip(cameras, pixels, strict=True)
    )
    baseline, across = cameras[1].position_mm, np.cross(first, second)
    area = np.maximum((across**2).sum(1), 1e-30)
    depths = [(np.cross(baseline, ray) * across).sum(1, keepdims=True) / area[:, None] for ray in (second, first)]
    plane = np.cross(baseline, first)
    miss_px = np.abs((plane * second).sum(1)) / np.linalg.norm(plane, axis=1) * cameras[1].matrix[1, 1]
    return (depths[0] * first + baseline + depths[1] * second) / 2, miss_px


def _project(camera: Camera, points_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pixels, and their derivatives by the points."""
    own = points_mm @ camera.rotation.T + camera.translation_mm
    pixels, jacobian = cv2.projectPoints(own, np.zeros(3), np.zeros(3), camera.matrix, camera.distortion)
    return pixels.reshape(-1, 2), jacobian[:, 3:6].reshape(-1, 2, 3) @ camera.rotation
