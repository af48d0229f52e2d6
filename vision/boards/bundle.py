"""Least squares over the lenses, the second camera's place and every board's pose, all at once.

A long lens sees almost no difference between a shifted principal point and a turned camera, and none between its
higher distortion terms. So each lens parameter has a prior: where the views measure it they outweigh the prior, and
where they do not it stays at what lenses are usually like, with the prior's width as its uncertainty.

The board's bow is fitted too. A long lens learns its focal length from a few pixels of perspective, and a bow of a
tenth of a millimetre would otherwise pass for that.
"""

import math
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from ..calibration import Camera

LENS = ("focal_px", "aspect", "centre_x_px", "centre_y_px", "k1", "k2", "p1", "p2", "k3")
# Generous for machine-vision lenses. Pixels are square to far better than the aspect's 0.1%.
CENTRE_WIDTH_SHARE, ASPECT_WIDTH, DISTORTION_WIDTHS = 0.03, 0.001, (1.0, 3.0, 0.002, 0.002, 3.0)
# Of the board's length: paper glued to card.
BOW_WIDTH_SHARE = 0.005
# No finder is better than this, and without a floor exact points would switch the priors off.
MIN_NOISE_PX = 0.005
MAX_STEPS, SETTLED = 100, 0.01


@dataclass(frozen=True)
class Rig:
    """Everything that is fitted. Poses are 3x4, from the board or camera 0's frame to the next frame."""

    sizes: tuple[tuple[int, int], ...]
    lenses: np.ndarray
    """A row of LENS for each camera; fy is focal_px * (1 + aspect)."""
    boards: np.ndarray
    second: np.ndarray
    bow_mm: np.ndarray = field(default_factory=lambda: np.zeros(3))

    def cameras(self) -> tuple[Camera, ...]:
        cameras = []
        for size, lens, pose in zip(self.sizes, self.lenses, (np.eye(3, 4), self.second), strict=False):
            matrix = np.array([[lens[0], 0, lens[2]], [0, lens[0] * (1 + lens[1]), lens[3]], [0, 0, 1]])
            cameras.append(Camera(*size, matrix, lens[4:], pose[:, :3], pose[:, 3]))
        return tuple(cameras)

    def moved(self, shared: np.ndarray, boards: np.ndarray | None = None) -> "Rig":
        """`shared` changes the lenses and the bow, then turns and shifts the second camera."""
        lenses, bow_mm, second = np.split(shared, [self.lenses.size, self.lenses.size + 3])
        return replace(
            self,
            lenses=self.lenses + lenses.reshape(self.lenses.shape),
            bow_mm=self.bow_mm + bow_mm,
            second=nudged(self.second, second) if second.size else self.second,
            boards=self.boards if boards is None else np.array(list(map(nudged, self.boards, boards))),
        )


def nudged(pose: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Turned by a rotation vector, and shifted."""
    return np.column_stack([cv2.Rodrigues(change[:3])[0] @ pose[:, :3], pose[:, 3] + change[3:]])


def bowed(points_mm: np.ndarray, bow_mm: np.ndarray) -> np.ndarray:
    """`bow_mm` lifts the ends of the rows, the ends of the columns, and two opposite corners."""
    return np.column_stack([points_mm[:, :2], _bow_terms(points_mm) @ bow_mm])


def _bow_terms(points_mm: np.ndarray) -> np.ndarray:
    x, y = (points_mm[:, :2] / np.abs(points_mm[:, :2]).max(0)).T
    return np.column_stack([x * x, y * y, x * y])


def plain_lens(size: tuple[int, int], focal_px: float, aspect: float = 0.0) -> np.ndarray:
    return np.array([focal_px, aspect, (size[0] - 1) / 2, (size[1] - 1) / 2, 0, 0, 0, 0, 0])


def prior_widths(size: tuple[int, int], focal_px: float) -> np.ndarray:
    return np.array([focal_px, ASPECT_WIDTH, *[CENTRE_WIDTH_SHARE * max(size)] * 2, *DISTORTION_WIDTHS])


class Bundle:
    """`pixels` is views x cameras x points x 2, NaN where a point was not seen."""

    def __init__(self, points_mm: np.ndarray, pixels: np.ndarray) -> None:
        self._points, self._pixels, self._seen = points_mm, np.nan_to_num(pixels), np.isfinite(pixels)
        self._counts = self._seen.sum((1, 2, 3))

    def view_errors_px(self, rig: Rig) -> np.ndarray:
        """Each view's RMS distance between the points found and the points fitted."""
        return np.sqrt(2 * (self._linearise(rig, derive=False)[0] ** 2).sum(1) / self._counts)

    def fit(self, rig: Rig, robust: bool = False) -> Rig:
        """Levenberg-Marquardt. `robust` lets views that fit far worse than most count for little."""
        damping = 1e-6
        for _ in range(MAX_STEPS):
            weights = self._weights(rig, robust)
            stiffness = self._prior(rig)[1]
            normal, cost = self._normal_equations(rig, weights), self._cost(rig, weights, stiffness)
            while (gain := cost - self._cost(trial := self._step(rig, normal, damping), weights, stiffness)) <= 0:
                damping *= 10
                if damping > 1e6:
                    return rig
            rig, damping = trial, max(damping / 30, 1e-14)
            if gain < SETTLED and damping < 1e-9:
                break
        return rig

    def covariances(self, rig: Rig) -> tuple[np.ndarray, np.ndarray]:
        """Of the shared parameters: if the points' errors are independent, and by leaving out one view at a time.

        The second also sees errors that a view's points share, as from a bent or moving board.
        """
        blocks, pulls, _ = _without_boards(self._normal_equations(rig, self._weights(rig, False)), 0.0)
        total = blocks.sum(0) + np.diag(self._prior(rig)[1])
        shifts = np.array([_inverse(total - block) @ pull for block, pull in zip(blocks, pulls, strict=True)])
        return _inverse(total), np.cov(shifts.T, bias=True) * (len(shifts) - 1)

    def _weights(self, rig: Rig, robust: bool) -> np.ndarray:
        errors = self.view_errors_px(rig)
        typical = max(float(np.median(errors) if robust else np.sqrt(np.mean(errors**2))), MIN_NOISE_PX)
        return 2 / typical**2 / (np.maximum(errors / (2 * typical), 1) ** 4 if robust else np.ones(len(errors)))

    def _prior(self, rig: Rig) -> tuple[np.ndarray, np.ndarray]:
        """How far each shared parameter is from the usual, and how hard it is pulled back."""
        lenses = list(zip(rig.sizes, rig.lenses[:, 0], strict=True))
        away = np.ravel(rig.lenses - [plain_lens(*lens) for lens in lenses])
        widths = np.ravel([prior_widths(*lens) for lens in lenses])
        # Heavy tails: the pull fades once the views insist, as for a cropped sensor or oblong pixels.
        stiffness, free = 1 / (widths**2 + away**2 / 4), np.zeros(6 * (len(lenses) - 1))
        flatness = np.full(3, (BOW_WIDTH_SHARE * np.ptp(self._points)) ** -2)
        return np.concatenate([away, rig.bow_mm, free]), np.concatenate([stiffness, flatness, free])

    def _cost(self, rig: Rig, weights: np.ndarray, stiffness: np.ndarray) -> float:
        cost = weights @ (self._linearise(rig, derive=False)[0] ** 2).sum(1) + stiffness @ self._prior(rig)[0] ** 2
        return float(cost) if np.isfinite(cost) and rig.lenses[:, 0].min() > 0 else math.inf

    def _normal_equations(self, rig: Rig, weights: np.ndarray) -> np.ndarray:
        """For each view, J'J of the columns: board pose, shared parameters, residual."""
        residuals, jacobian = self._linearise(rig, derive=True)
        columns = np.concatenate([jacobian, residuals[..., None]], axis=2)
        return weights[:, None, None] * (columns.transpose(0, 2, 1) @ columns)

    def _step(self, rig: Rig, normal: np.ndarray, damping: float) -> Rig:
        blocks, pulls, follow = _without_boards(normal, damping)
        away, stiffness = self._prior(rig)
        total = blocks.sum(0) + np.diag(stiffness + damping * np.diag(normal.sum(0))[6:-1])
        shared = _inverse(total) @ (pulls.sum(0) - stiffness * away)
        return rig.moved(shared, follow[..., -1] - follow[..., :-1] @ shared)

    def _linearise(self, rig: Rig, derive: bool) -> tuple[np.ndarray, np.ndarray]:
        views, cameras, points, _ = self._pixels.shape
        turned = bowed(self._points, rig.bow_mm) @ rig.boards[:, :, :3].transpose(0, 2, 1)
        in_first = turned + rig.boards[:, None, :, 3]
        residuals, width = np.empty(self._pixels.shape), 6 + 9 * cameras + 3 + 6 * (cameras - 1)
        jacobian = np.zeros((views, cameras, points, 2, width if derive else 0))
        for camera, pose in enumerate((np.eye(3, 4), rig.second)[:cameras]):
            swung = in_first @ pose[:, :3].T
            place = swung + pose[:, 3]
            residuals[:, camera] = self._pixels[:, camera] - _project(place, rig.lenses[camera])
            if derive:
                by_place, by_lens = _derivatives(place, rig.lenses[camera])
                by_first, own = by_place @ pose[:, :3], jacobian[:, camera]
                own[..., :3], own[..., 3:6] = np.cross(turned[:, :, None], by_first), by_first
                own[..., 6 + 9 * camera : 15 + 9 * camera] = by_lens
                by_height = by_first @ rig.boards[:, None, :, 2:3]
                own[..., 6 + 9 * cameras : 9 + 9 * cameras] = by_height * _bow_terms(self._points)[:, None]
                if camera:
                    own[..., -6:-3], own[..., -3:] = np.cross(swung[:, :, None], by_place), by_place
        residuals, jacobian = np.where(self._seen, residuals, 0), jacobian * self._seen[..., None]
        return residuals.reshape(views, -1), jacobian.reshape(views, cameras * points * 2, jacobian.shape[-1])


def _without_boards(normal: np.ndarray, damping: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Schur's complement: each view's equations for the shared parameters alone, and how its pose follows them."""
    follow = np.linalg.solve(normal[:, :6, :6] * (1 + damping * np.eye(6)), normal[:, :6, 6:])
    reduced = normal[:, 6:, 6:] - normal[:, 6:, :6] @ follow
    return reduced[:, :-1, :-1], reduced[:, :-1, -1], follow


def _inverse(matrix: np.ndarray) -> np.ndarray:
    # The parameters' units span ten orders of magnitude.
    scale = np.sqrt(np.outer(*[np.abs(np.diag(matrix))] * 2))
    return np.linalg.inv(matrix / scale) / scale


def _project(place: np.ndarray, lens: np.ndarray) -> np.ndarray:
    return _distort(place[..., :2] / place[..., 2:], lens) * (lens[0], lens[0] * (1 + lens[1])) + lens[2:4]


def _distort(ideal: np.ndarray, lens: np.ndarray) -> np.ndarray:
    k1, k2, p1, p2, k3 = lens[4:]
    r2 = (ideal**2).sum(-1, keepdims=True)
    return ideal * (1 + r2 * (k1 + r2 * (k2 + r2 * k3)) + 2 * ideal @ [[p2], [p1]]) + r2 * (p2, p1)


def _derivatives(place: np.ndarray, lens: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the pixel: by the point's place in the camera's frame, and by the lens."""
    focal, aspect, _, _, k1, k2, p1, p2, k3 = lens
    ideal, focals = place[..., :2] / place[..., 2:], np.array([[focal], [focal * (1 + aspect)]])
    column, row, decentre = ideal[..., :, None], ideal[..., None, :], np.array([[p2], [p1]])
    r2 = row @ column
    gain = 1 + r2 * (k1 + r2 * (k2 + r2 * k3)) + 2 * row @ decentre
    outward = (k1 + r2 * (2 * k2 + 3 * r2 * k3)) * row + decentre.T
    by_ideal = focals * (gain * np.eye(2) + 2 * column * outward + 2 * decentre * row)
    by_place = np.concatenate([by_ideal, -by_ideal @ column], axis=-1) / place[..., 2, None, None]

    bent, by_lens = _distort(ideal, lens), np.zeros((*ideal.shape, 9))
    by_lens[..., 0], by_lens[..., 1, 1] = bent * (1, 1 + aspect), focal * bent[..., 1]
    by_lens[..., 2:4] = np.eye(2)
    by_lens[..., [4, 5, 8]] = focals * column * np.concatenate([r2, r2**2, r2**3], axis=-1)
    by_lens[..., [7, 6]] = focals * (2 * column * row + r2 * np.eye(2))
    return by_place, by_lens
