"""The graph behind `pupilflow detect`, built from its options."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..formats.errors import UserError
from ..formats.footage import check_exists, stereo_folders
from ..pipeline.graph import Graph, check_graph
from ..pipeline.graph_file import apply_overrides
from ..stages import STAGES

Stages = dict[str, dict[str, Any]]


@dataclass
class Job:
    first: Path
    second: Path | None = None
    detector: str = "subpixel"
    preset: Path | None = None
    roi: tuple[int, ...] | None = None
    workers: int = 1
    calibration: Path | None = None
    mm_per_px: float | None = None
    reference: tuple[Path, float] | None = None
    eye: str = "unknown"
    mirrored: bool = False
    fps: float | None = None
    stills: bool = False
    overlay: bool = False
    overrides: tuple[str, ...] = ()


def detect_graph(job: Job) -> Graph:
    """For one eye, the stages have the names that they have in the shipped graphs `offline` and `stereo`."""
    stages: Stages = {}
    cameras = _add_sources(stages, job)
    _check_options(job, len(cameras))
    if job.eye == "each":
        views = {"left": cameras[:1], "right": cameras[1:]}
    else:
        views = dict.fromkeys(("left", "right") if job.eye == "both" else (job.eye,), cameras)
    measured = {_add_eye(stages, job, eye, frames): frames for eye, frames in views.items()}
    stages["record"] = {"use": "recorder", "input": list(measured)}
    for index, frames in enumerate(cameras if job.overlay else ()):
        name = f"overlay_cam{index}" if len(cameras) > 1 else "overlay"
        samples = [stage for stage, seen_by in measured.items() if frames in seen_by]
        stages[name] = {"use": "overlay", "input": [frames, *samples], "file": f"{name}.mp4"}
    if ":" in job.detector:
        sys.path.append(str(Path.cwd()))
    apply_overrides({"stages": stages}, job.overrides, STAGES, "detect")
    return check_graph({"stages": stages}, STAGES, "detect")


def _add_sources(stages: Stages, job: Job) -> list[str]:
    """Returns the outputs that give each camera's frames."""
    paths = [job.first, job.second] if job.second else [job.first]
    for path in paths:
        check_exists(path)
    if job.second is None:
        paths = list(stereo_folders(job.first) or paths)
    names = ["left", "right"] if len(paths) == 2 else ["source"]
    for name, path in zip(names, paths, strict=True):
        stages[name] = {"use": "files", "path": _text(path), "fps": job.fps}
    if len(names) == 1:
        return names
    stages["pairs"] = {"use": "pairer", "input": names}
    return [f"pairs.{name}" for name in names]


def _check_options(job: Job, cameras: int) -> None:
    if job.eye == "each" and cameras == 1:
        raise UserError("--eye each needs two recordings: the left eye's, then the right eye's.")
    if job.mm_per_px and job.reference:
        raise UserError("give either --mm-per-px or --reference, not both.")
    if (job.mm_per_px or job.reference) and cameras == 2 and job.eye != "each":
        raise UserError("--mm-per-px and --reference are for one camera. For two views of an eye, give --calibration.")
    if job.mirrored and job.eye != "both":
        raise UserError("--mirrored tells the eyes of one image apart, so it goes with --eye both.")


def _add_eye(stages: Stages, job: Job, eye: str, cameras: list[str]) -> str:
    """Returns the stage that gives this eye's finished samples."""
    suffix = f"_{eye}_eye" if job.eye in ("both", "each") else ""
    finders = []
    for frames in cameras:
        side = frames.partition(".")[2]
        optics = {"calibration": _text(job.calibration), "camera": ["left", "right"].index(side) if side else None}
        finders.append(f"find_{side}{suffix}" if len(cameras) == 2 else f"find{suffix}")
        stages[finders[-1]] = optics | {
            "use": "detector",
            "input": frames,
            "workers": job.workers,
            "detector": job.detector,
            "preset": _text(job.preset),
            "settings": {"roi": job.roi} if job.roi else {},
            "stills": job.stills,
            "eye": eye,
            "both_in_view": job.eye == "both",
            "mirrored": job.mirrored,
        }
    last = f"measure{suffix}"
    if len(cameras) == 2:
        stages[last] = {"use": "triangulator", "input": finders, "calibration": _text(job.calibration)}
    elif job.mm_per_px or job.reference:
        disc, disc_mm = job.reference or (None, None)
        scale = {"mm_per_px": job.mm_per_px, "reference": _text(disc), "reference_mm": disc_mm}
        stages[last] = {"use": "scaler", "input": finders} | optics | scale
    return last if last in stages else finders[0]


def _text(path: Path | None) -> str | None:
    return None if path is None else str(path.absolute())
