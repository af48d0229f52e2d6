"""Folders of images as footage, and single images as folders of one."""

import contextlib
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .errors import UserError
from .footage import IMAGE_SUFFIXES, NOMINAL_FPS, TIFF_SUFFIXES, Footage, Picture, Warn, holds_images, stereo_folders
from .images import ImageFile

MAX_FILES = 2_000_000
# Counting pages opens every TIFF. A larger folder is opened that way only if its first file is a stack.
COUNT_PAGES_UP_TO = 2000
# Numbers in names are frame numbers if this share of them follow one another at one step.
REGULAR_SHARE = 0.8
# PupilEXT names each image by its Unix time in milliseconds.
UNIX_MS = re.compile(r"[1-9][0-9]{12}")
DIGITS = re.compile(r"([0-9]+)")

# What tells a file from its neighbours, and matches it with the other camera's.
Key = tuple[int | str, ...]


def natural_key(name: str) -> Key:
    """Sorts 'eye2' before 'Eye10'."""
    parts = DIGITS.split(name.casefold())
    return tuple(int(part) if index % 2 else part for index, part in enumerate(parts))


class Folder(Footage):
    def __init__(self, path: Path, fps: float | None = None) -> None:
        self.path, self._fps = path, fps
        self._root = path if path.is_dir() else path.parent
        names = _image_names(path) if path.is_dir() else [path.name]
        stamped = [name for name in names if UNIX_MS.fullmatch(_stem(name))]
        self.unix_time = len(stamped) > len(names) / 2
        self._ignored = sorted(set(names) - set(stamped)) if self.unix_time else []
        names = stamped if self.unix_time else names
        self._names = dict(zip(_keys(names), names, strict=True))
        self._pages = self._count_pages()
        self.height, self.width = self._first_readable().shape
        self.frames = sum(self._pages.values())
        self.timed = self.unix_time or fps is not None or self.frames == 1
        self.period_s = 1 / (fps or NOMINAL_FPS)
        if self.unix_time:
            self._check_stamps(names)

    def line_up_with(self, partner: Path) -> None:
        """Leave a gap for each file that only the partner has, so that it cannot shift later pairs."""
        if not holds_images(partner):
            return
        other = Folder(partner)
        if self.unix_time and other.unix_time:
            return  # The pairer matches these by their times.
        shared = len(self._names.keys() & other._names.keys())
        if self.unix_time or other.unix_time or shared <= min(len(self._names), len(other._names)) / 2:
            if len(self._names) == len(other._names) == 1:
                return
            first, second = sorted([str(self.path), str(other.path)])
            raise UserError(
                f"the images in {first} and {second} cannot be paired by their names. Give both images of a pair "
                "the same name or the same number."
            )
        self._pages = dict(sorted((other._pages | self._pages).items(), key=lambda item: _order(item[0])))

    def pictures(self, warn: Warn) -> Iterator[Picture]:
        if self._ignored:
            warn(f"{self.path}: ignored {len(self._ignored)} image(s) not named by a time, such as {self._ignored[0]}.")
        if self.unix_time and self._fps is not None:
            warn(f"{self.path}: the file names hold the times, so fps is not used.")
        position = 0
        for (key, pages), skipped in zip(self._pages.items(), self._skipped_numbers(warn), strict=True):
            position += skipped
            name = self._names.get(key, "")
            ticks = int(_stem(name)) if self.unix_time else None
            for page, pixels in enumerate(self._read(name, pages, warn) if name else [None] * pages):
                time_s = position * self.period_s if ticks is None else ticks / 1000
                yield Picture(time_s, pixels, ticks, f"{name}[{page}]" if name and pages > 1 else name, not name)
                position += 1

    def _read(self, name: str, pages: int, warn: Warn) -> Iterator[np.ndarray | None]:
        with contextlib.ExitStack() as stack:
            image = None
            for page in range(pages):
                try:
                    image = image or stack.enter_context(contextlib.closing(ImageFile(self._root / name)))
                    pixels = image.read(page)
                except UserError as error:
                    warn(f"{error} Its row is marked 'unreadable'.")
                    yield None
                    continue
                if pages == 1 and image.has_more_pages:
                    warn(f"{image.path}: only the first page was read. Put stacks in a folder of their own.")
                yield pixels

    def _skipped_numbers(self, warn: Warn) -> list[int]:
        """How many frames the numbering leaves out before each file. They take up time, but get no rows."""
        numbers = [key[0] for key in self._pages if len(key) == 1 and isinstance(key[0], int)]
        if self.unix_time or not 2 < len(numbers) == sum(self._pages.values()):
            return [0] * len(self._pages)
        steps = [later - earlier for earlier, later in itertools.pairwise(numbers)]
        step = min(steps)
        if steps.count(step) < REGULAR_SHARE * len(steps) or any(other % step for other in steps):
            return [0] * len(self._pages)
        skipped = [0] + [other // step - 1 for other in steps]
        if any(skipped) and self.timed:
            warn(f"{self.path}: the numbering leaves out {sum(skipped)} image(s); time_s has gaps there.")
        return skipped

    def _count_pages(self) -> dict[Key, int]:
        pages = dict.fromkeys(self._names, 1)
        tiffs = [key for key, name in self._names.items() if _suffix(name) in TIFF_SUFFIXES and not self.unix_time]
        for key in tiffs:
            with contextlib.suppress(UserError), contextlib.closing(ImageFile(self._root / self._names[key])) as image:
                pages[key] = image.count_pages()
            if len(tiffs) > COUNT_PAGES_UP_TO and pages[tiffs[0]] == 1:
                break
        return pages

    def _first_readable(self) -> np.ndarray:
        errors = []
        for name in self._names.values():
            try:
                with contextlib.closing(ImageFile(self._root / name)) as image:
                    return image.read()
            except UserError as error:
                errors.append(error)
        raise errors[0]

    def _check_stamps(self, names: list[str]) -> None:
        stamps_ms = np.array([int(_stem(name)) for name in names])
        self.first_time_s = int(stamps_ms[0]) / 1000
        if len(names) > 1:
            steps_ms = np.diff(stamps_ms)
            if steps_ms.min() == 0:
                twice = stamps_ms[steps_ms.argmin()]
                raise UserError(f"{self.path}: {twice} is there in two formats. Keep one image for each time.")
            self.period_s = float(steps_ms.min()) / 1000


def _image_names(folder: Path) -> list[str]:
    names = []
    try:
        with os.scandir(folder) as entries:
            for entry in entries:
                # A leading dot marks hidden files, such as the "._" twins that macOS leaves on other disks.
                if _suffix(entry.name) in IMAGE_SUFFIXES and not entry.name.startswith(".") and entry.is_file():
                    names.append(entry.name)
                    if len(names) > MAX_FILES:
                        raise UserError(f"{folder} is over the limit of {MAX_FILES:,} images. Split it.")
    except OSError as error:
        raise UserError(f"{folder}: cannot list the folder ({error.strerror}). Check your access to it.") from None
    if not names and stereo_folders(folder):
        raise UserError(f"{folder} is a stereo recording. Give its folders 0 and 1 to a source each.")
    if not names:
        raise UserError(
            f"{folder} holds no PNG, BMP, TIFF or JPEG images. Give the folder that the images are in, or a video file."
        )
    return sorted(names, key=lambda name: (natural_key(_stem(name)), name))


def _keys(names: list[str]) -> list[Key]:
    """The numbers that differ between the names, so that 'cam0_007' meets 'cam1_007'; failing that, the names."""
    numbers = [natural_key(_stem(name))[1::2] for name in names]
    if len({len(found) for found in numbers}) == 1:
        varying = [len(set(column)) > 1 for column in zip(*numbers, strict=True)]
        keys: list[Key] = [tuple(itertools.compress(found, varying)) for found in numbers]
        if all(earlier < later for earlier, later in itertools.pairwise(keys)):
            return keys
    return [(name,) for name in names]


def _order(key: Key) -> tuple[Key, ...]:
    return tuple(natural_key(_stem(str(part))) for part in key)


def _stem(name: str) -> str:
    return name.rpartition(".")[0] or name


def _suffix(name: str) -> str:
    return name[len(_stem(name)) :].lower()
