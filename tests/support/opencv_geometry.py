"""Images of circles by way of cv2.projectPoints, sharing no code with the geometry under test."""

import cv2
import numpy as np

from pupilflow.vision import Pupil


def rim(centre_mm, normal, diameter_mm, count=72):
    _, _, (_, across, along) = np.linalg.svd([normal])
    turn = np.linspace(0, 2 * np.pi, count, endpoint=False)[:, None]
    return np.asarray(centre_mm) + diameter_mm / 2 * (np.cos(turn) * across + np.sin(turn) * along)


def project(points_mm, camera):
    in_camera = np.asarray(points_mm) @ camera.rotation.T + camera.translation_mm
    return cv2.projectPoints(in_camera, np.zeros(3), np.zeros(3), camera.matrix, camera.distortion)[0].reshape(-1, 2)


def fit_ellipse(points):
    """In float64, which cv2.fitEllipse is not."""
    middle = points.mean(axis=0)
    x, y = (points - middle).T
    a, b, c, d, e = np.linalg.lstsq(np.column_stack([x * x, 2 * x * y, y * y, 2 * x, 2 * y]), np.ones_like(x), None)[0]
    form = np.array([[a, b], [b, c]])
    centre = -np.linalg.solve(form, [d, e])
    values, vectors = np.linalg.eigh(form / (1 + centre @ form @ centre))
    angle_deg = np.degrees(np.arctan2(vectors[1, 0], vectors[0, 0])) % 180
    return Pupil(*(middle + centre), *(2 / np.sqrt(values)), angle_deg)


def views(points_mm, calibration):
    return [fit_ellipse(project(points_mm, camera)) for camera in calibration.cameras]
