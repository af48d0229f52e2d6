import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from ..formats.errors import UserError
from ..formats.run_file import check_unused
from ..pipeline import Frame, Input, Stage
from .eyes import UNKNOWN
from .sample import Sample


@dataclass
class Overlay(Stage):
    """Writes a video of recorded frames with the fit drawn. Its inputs are the frames, then each eye's samples."""

    takes = (Frame, Sample, Sample)
    fewest_inputs = 2

    file: Annotated[str, "name of the MP4 in the output folder"] = "overlay.mp4"

    def __post_init__(self) -> None:
        if Path(self.file).name != self.file or "\\" in self.file or not self.file.lower().endswith(".mp4"):
            raise ValueError(f"'file' must be a name that ends in .mp4, with no folder, not {self.file!r}.")

    def prepare(self) -> None:
        if self.context.sources[0].live:
            raise UserError(f"stage '{self.context.name}' would slow the cameras. Use overlays on files only.")
        (filmed,), *eyes = self.context.input_sources
        if not all(filmed in sources for sources in eyes):
            raise UserError(f"stage '{self.context.name}': its samples are not of its frames. Correct 'input'.")
        self._cameras = [sources.index(filmed) for sources in eyes]
        check_unused(self.context.out_dir, [self.file])

    def run(self, *inputs: Input) -> Iterator[None]:
        from ..formats.video_writer import VideoWriter
        from ..vision.drawing import canvas_size, draw_fits

        source = self.context.sources[0]
        size = canvas_size(source.width, source.height)
        self.context.out_dir.mkdir(parents=True, exist_ok=True)
        with contextlib.closing(VideoWriter(self.context.out_dir / self.file, *size, source.period_s)) as video:
            for frame, *eyes in zip(*inputs, strict=False):
                fits = [
                    (sample.pupil(camera), not sample.reason, _caption(sample, camera))
                    for sample, camera in zip(eyes, self._cameras, strict=True)
                ]
                video.write(draw_fits(frame.pixels, fits, size), frame.time_s)
                yield None


def _caption(sample: Sample, camera: int) -> str:
    parts = [f"frame {sample.frame}"] + ([] if sample.eye == UNKNOWN else [f"{sample.eye} eye"])
    if (pupil := sample.pupil(camera)) is not None:
        parts.append(f"{pupil.major:.2f} px   confidence {pupil.confidence:.2f}")
    if "diameter_mm" in sample.measures:
        parts.append(f"{sample.measures['diameter_mm']:.3f} mm")
    return "   ".join([*parts, sample.reason])
