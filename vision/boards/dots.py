"""Grids of dots, found roughly: dark ellipses, then the lattice that they lie on, then the pattern in that lattice."""

import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from .pattern import ASYMMETRIC, CIRCLES, Pattern

MIN_AREA_PX, MAX_ELONGATION, MAX_DOTS = 8, 5, 4000
SEEDS, MAX_STRAY_STEPS = 6, 5
# How far from its expected place a neighbour may be, in steps; and its area, as a ratio.
PLACE_TOLERANCE, AREA_RATIO = 0.3, 2.2
AROUND = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1))
# Every way in which two short steps of a lattice can be made of the pattern's own two. Those that
# mirror come last: an asymmetric grid with an even number of rows has a mirror image, which serves as well.
BASES = [
    basis
    for turn in (1, -1)
    for basis in np.reshape(list(itertools.product((1, 0, -1, 2, -2), repeat=4)), (-1, 2, 2))
    if round(np.linalg.det(basis)) == turn
]
STEPS = {CIRCLES: np.eye(2, dtype=int), ASYMMETRIC: np.array([[1, 1], [-1, 1]])}


@dataclass(frozen=True)
class Lattice:
    places: np.ndarray
    """Whole numbers, along any two short steps, the second clockwise from the first in the image."""
    centres_px: np.ndarray
    areas_px: np.ndarray


def lattices(grey: np.ndarray) -> Iterator[Lattice]:
    """Regular arrays of dark dots."""
    for dark in _dark_masks(grey):
        centres, areas = _ellipses(dark)
        if not 9 <= len(centres) <= MAX_DOTS:
            continue
        unvisited = np.ones(len(centres), bool)
        for _ in range(SEEDS):
            if unvisited.sum() < 9:
                break
            found = _grow(centres, areas, _seed(centres, areas, unvisited))
            members = list(found.values())
            unvisited[members] = False
            if len(found) >= 9:
                yield Lattice(np.array(list(found)), centres[members], areas[members])


def match_dots(lattice: Lattice, pattern: Pattern) -> np.ndarray | None:
    """The lattice's index for each of the pattern's points. A stray or two is allowed, but not another row."""
    wanted = pattern.grid.astype(int)
    if not 0 <= len(lattice.places) - len(wanted) < min(pattern.columns, pattern.rows) - 1:
        return None
    for basis in BASES:
        places = lattice.places @ basis @ STEPS[pattern.kind]
        places -= places.min(0)
        index = np.full(places.max(0) + 1, -1)
        index[tuple(places.T)] = np.arange(len(places))
        for shift in np.ndindex(*np.clip(index.shape - wanted.max(0), 0, MAX_STRAY_STEPS)):
            if (found := index[tuple((wanted + shift).T)]).min() >= 0:
                return found
    return None


def guess_dots(lattice: Lattice) -> Iterator[tuple[str, int, int]]:
    """Kinds and sizes that have exactly the lattice's number of dots and its extent."""
    for kind, basis in itertools.product(STEPS, BASES):
        width, rows = (np.ptp(lattice.places @ basis @ STEPS[kind], axis=0) + 1).tolist()
        columns = width // 2 if kind == ASYMMETRIC else width
        if columns * rows == len(lattice.places):
            yield (kind, columns, rows) if kind == ASYMMETRIC else (kind, max(columns, rows), min(columns, rows))


def _dark_masks(grey: np.ndarray) -> Iterator[np.ndarray]:
    smooth = cv2.GaussianBlur(grey, (0, 0), 0.8)
    # Closing fills the dots in with the paper around them, which follows any lighting.
    for share in (8, 24):
        side = max(grey.shape) // share | 1
        paper = cv2.morphologyEx(smooth, cv2.MORPH_CLOSE, np.ones((side, side), np.uint8))
        relative = cv2.divide(smooth, paper, scale=255)
        for level in (150, 200):
            yield (relative < level).view(np.uint8)
    yield cv2.threshold(smooth, 0, 1, cv2.THRESH_BINARY_INV | cv2.THRESH_OTSU)[1]


def _ellipses(dark: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    found = []
    for contour in cv2.findContours(dark, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]:
        # Outlines of holes run the other way round.
        if len(contour) < 8 or (area := -cv2.contourArea(contour, oriented=True)) < MIN_AREA_PX:
            continue
        moments = cv2.moments(contour)
        xx, xy, yy = (moments[name] / area for name in ("mu20", "mu11", "mu02"))
        spread = np.sqrt(max(xx * yy - xy * xy, 1e-9))
        # No shape has more area for its spread than an ellipse; a square has 0.955 of it.
        roundness = area / (4 * np.pi * spread)
        if roundness > (0.975 if area > 150 else 0.92) and xx + yy < (MAX_ELONGATION + 1 / MAX_ELONGATION) * spread:
            # The contour runs through the outermost pixels' centres, half a pixel inside the edge.
            found.append((moments["m10"] / area, moments["m01"] / area, area + len(contour) / 2))
    table = np.reshape(found, (-1, 3))
    return table[:, :2], table[:, 2]


def _seed(centres: np.ndarray, areas: np.ndarray, unvisited: np.ndarray) -> int:
    """The middle one of the dots that together cover the most, among those of about one size."""
    candidates = np.flatnonzero(unvisited)
    alike = np.abs(np.log(areas[candidates, None] / areas[candidates])) < np.log(AREA_RATIO) / 2
    counts = alike.sum(1)
    group = candidates[alike[np.argmax(counts * np.sqrt(areas[candidates]) * (counts >= 5))]]
    return int(group[np.linalg.norm(centres[group] - np.median(centres[group], axis=0), axis=1).argmin()])


def _grow(centres: np.ndarray, areas: np.ndarray, seed: int) -> dict[tuple[int, int], int]:
    found, taken = {(0, 0): seed}, {seed}
    steps = _first_steps(centres[np.abs(np.log(areas / areas[seed])) < np.log(AREA_RATIO)] - centres[seed])
    queue = deque([((0, 0), steps)] if steps is not None else [])
    while queue:
        (column, row), inherited = queue.popleft()
        here = found[column, row]
        known = [(x, y) for x, y in AROUND if (column + x, row + y) in found]
        steps = _local_steps(known, centres[[found[column + x, row + y] for x, y in known]] - centres[here], inherited)
        if np.linalg.det(steps) <= 0:
            continue
        apart = (centres - centres[here]) @ np.linalg.inv(steps)
        for across, down in AROUND:
            if (place := (column + across, row + down)) in found:
                continue
            misses = np.hypot(*(apart - (across, down)).T)
            near = int(misses.argmin())
            alike = 1 / AREA_RATIO < areas[near] / areas[here] < AREA_RATIO
            if misses[near] < PLACE_TOLERANCE and alike and near not in taken:
                found[place] = near
                taken.add(near)
                queue.append((place, steps))
    return found


def _local_steps(places: list[tuple[int, int]], offsets_px: np.ndarray, inherited: np.ndarray) -> np.ndarray:
    """Perspective and the lens change the steps across a board, so each dot takes them from its known neighbours."""
    design, pull = np.reshape(places, (-1, 2)), 0.1
    return np.linalg.solve(design.T @ design + pull * np.eye(2), design.T @ offsets_px + pull * inherited)


def _first_steps(offsets: np.ndarray) -> np.ndarray | None:
    nearest = offsets[np.argsort(np.hypot(*offsets.T))[1:9]]
    for other in nearest[1:]:
        turn = np.linalg.det([nearest[0], other])
        if abs(turn) > 0.5 * np.hypot(*nearest[0]) * np.hypot(*other):
            return np.array([nearest[0], other * np.sign(turn)])
    return None
