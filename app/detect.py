"""The graph behind `pupilflow detect`: a shipped one, filled in from the options."""

import sys
from pathlib import Path
from typing import Any

from ..formats.footage import check_exists, stereo_folders
from ..pipeline.graph import Graph, check_graph
from ..pipeline.graph_file import apply_overrides, read_graph, shipped_graphs
from ..stages import STAGES


def detect_graph(
    first: Path,
    second: Path | None = None,
    *,
    detector: str = "subpixel",
    workers: int = 1,
    calibration: Path | None = None,
    fps: float | None = None,
    stills: bool = False,
    preset: Path | None = None,
    roi: tuple[int, ...] | None = None,
    overlay: bool = False,
    overrides: tuple[str, ...] = (),
) -> Graph:
    paths = [first, second] if second else [first]
    for path in paths:
        check_exists(path)
    if second is None:
        paths = list(stereo_folders(first) or paths)
    stereo = len(paths) == 2
    if ":" in detector:
        sys.path.append(str(Path.cwd()))
    table = read_graph(shipped_graphs()["stereo" if stereo else "offline"])
    stages: dict[str, dict[str, Any]] = table["stages"]
    sources, finders = ([stage for stage in stages.values() if stage["use"] == use] for use in ("files", "detector"))
    for camera, (path, source, finder) in enumerate(zip(paths, sources, finders, strict=True)):
        source.update(path=str(path.absolute()), fps=fps)
        finder.update(detector=detector, workers=workers, stills=stills, preset=preset and str(preset.absolute()))
        if roi:
            finder["settings"] = {"roi": roi}
        if calibration:
            finder.update(calibration=str(calibration.absolute()), camera=camera if stereo else None)
        if overlay:
            name = f"overlay_cam{camera}" if stereo else "overlay"
            inputs = [finder["input"], stages["record"]["input"]]
            stages[name] = {"use": "overlay", "input": inputs, "file": f"{name}.mp4"}
    if calibration and stereo:
        stages["measure"]["calibration"] = str(calibration.absolute())
    apply_overrides(table, overrides, STAGES, "detect")
    return check_graph(table, STAGES, "detect")
