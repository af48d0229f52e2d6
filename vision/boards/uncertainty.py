"""How well the views fix each parameter, and what that means for a length. All are one standard deviation."""

from typing import Any

import cv2
import numpy as np

from .bundle import LENS, Bundle, Rig, prior_widths
from .errors import radius_mm
from .geometry import project, triangulate

# A parameter that the views have not narrowed to this share of its prior's width is called assumed.
MEASURED_SHARE = 0.7
# Of a standard deviation: keeps a finite difference on the straight part of the curve.
PROBE = 0.01


def uncertainties(bundle: Bundle, rig: Rig, points_mm: np.ndarray) -> dict[str, Any]:
    """In plain JSON types. Each is the larger of the bundle's two estimates."""
    covariances = bundle.covariances(rig)
    deviations = np.sqrt(np.max([np.abs(np.diag(covariance)) for covariance in covariances], axis=0))
    cameras = []
    for size, lens, own in zip(rig.sizes, rig.lenses, deviations[: rig.lenses.size].reshape(-1, 9), strict=True):
        rows = zip(LENS, lens.tolist(), own.tolist(), (own > MEASURED_SHARE * prior_widths(size, lens[0])), strict=True)
        cameras.append({name: {"value": value, "sd": sd, "assumed": bool(held)} for name, value, sd, held in rows})
    if len(cameras) == 1:
        return {"cameras": cameras}
    spread = np.max([_propagate(rig, points_mm, covariance) for covariance in covariances], axis=0)
    baseline_mm, angle_deg = _baseline_and_angle(rig)
    return {
        "cameras": cameras,
        "baseline_mm": {"value": baseline_mm, "sd": float(spread[0])},
        "angle_deg": {"value": angle_deg, "sd": float(spread[1])},
        "rotation_sd_deg": np.degrees(deviations[-6:-3]).tolist(),
        "translation_sd_mm": deviations[-3:].tolist(),
        "scale_sd": float(np.sqrt(np.mean(spread[2:] ** 2))),
    }


def _propagate(rig: Rig, points_mm: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """To the baseline, the angle, and the relative length of short lines wherever the boards' middles were."""
    starts = rig.boards[:, :, 3]
    length_mm = radius_mm(points_mm) / 10
    ends = np.concatenate([starts + length_mm * step for step in np.diag([1, 1, 0])])
    pixels = np.array([project(camera, ends) for camera in rig.cameras()])

    def outcome(change: np.ndarray) -> np.ndarray:
        moved = rig.moved(change)
        right, down, start = np.split(triangulate(moved.cameras(), pixels)[0], 3)
        lengths = np.linalg.norm([right - start, down - start], axis=2).ravel() / length_mm
        return np.concatenate([_baseline_and_angle(moved), lengths])

    units = np.sqrt(np.abs(np.diag(covariance))) + 1e-300
    variances, directions = np.linalg.eigh(covariance / units / units[:, None])
    changes = PROBE * (units[:, None] * directions * np.sqrt(np.maximum(variances, 0))).T
    return np.linalg.norm([outcome(change) - outcome(-change) for change in changes], axis=0) / (2 * PROBE)


def _baseline_and_angle(rig: Rig) -> tuple[float, float]:
    turn = cv2.Rodrigues(np.ascontiguousarray(rig.second[:, :3]))[0]
    return float(np.linalg.norm(rig.second[:, 3])), float(np.degrees(np.linalg.norm(turn)))
