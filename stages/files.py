import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from ..formats.footage import noting_gaps, open_footage
from ..formats.raw import Header
from ..pipeline import Frame, Input, SourceInfo, Stage
from ..pipeline.messages import MISSING, UNREADABLE, clock_s
from ..vision.grey import BGR_INDEX, Channel

# The longest sleep between looks at whether the run has been stopped.
NAP_S = 0.1


@dataclass
class Files(Stage):
    """Reads a video, a folder of images, one image, or one camera's raw recording."""

    gives = Frame
    longest_stall_s = 120.0

    path: Annotated[Path, "the video, image or folder"]
    fps: Annotated[float | None, "spaces frames evenly: gives images a time, and overrides a video's own"] = None
    realtime: Annotated[bool, "play no faster than it was recorded"] = False
    offset_px: Annotated[tuple[int, int] | None, "sensor ROI's corner in unbinned pixels, if not as calibrated"] = None
    binning: Annotated[tuple[int, int] | None, "sensor binning, across and down, if not as calibrated"] = None
    serial: Annotated[str | None, "the camera's serial number, to check against the calibration"] = None
    channel: Annotated[Channel, "which colour channel to measure; auto is red in visible light, else luma"] = "auto"

    def __post_init__(self) -> None:
        if min(self.offset_px or (0,)) < 0 or min(self.binning or (1,)) < 1:
            raise ValueError("'offset_px' must be 0 or more, and 'binning' 1 or more.")
        if self.fps is not None and not 0.001 <= self.fps <= 100_000:
            raise ValueError(f"'fps' must be from 0.001 to 100000, not {self.fps:g}.")

    def open(self) -> SourceInfo:
        footage = self._footage = open_footage(self.path, self.fps, self.channel, self._feeds_stills())
        self._frames_by_channel: Counter[str] = Counter()
        info = SourceInfo(
            footage.width,
            footage.height,
            footage.period_s,
            frames=footage.frames,
            timed=footage.timed,
            first_time_s=footage.first_time_s,
            unix_time=footage.unix_time,
            path=str(self.path),
            serial=self.serial,
            offset_px=self.offset_px,
            binning=self.binning,
            calibration=footage.calibration,
        )
        return _as_recorded(info, footage.header) if footage.header else info

    def describe(self) -> dict[str, Any]:
        return {} if self._footage.header else {"channel": self._footage.channel}

    def report(self) -> dict[str, Any]:
        return {"frames_by_channel": dict(self._frames_by_channel)} if self._frames_by_channel else {}

    def prepare(self) -> None:
        if self._footage.header and self.channel in BGR_INDEX:
            self.context.warn(f"{self.path} holds the grey images that its run measured, so 'channel' is not used.")
        partners = self.context.partners
        self._origin_s = min([self._footage.first_time_s, *(partner.first_time_s for partner in partners)])
        for partner in partners:
            if partner.path:
                self._footage.line_up_with(Path(partner.path), self.context.warn)

    def run(self, *inputs: Input) -> Iterator[Frame | None]:
        # The run that a raw recording is of may have begun long before it.
        start_s = self.context.start_s - (self._footage.first_time_s if self._footage.header else 0.0)
        for number, picture in enumerate(noting_gaps(self._footage, self.context.warn)):
            # Unix times carry rounding noise of 0.2 us.
            time_s = round(picture.time_s - self._origin_s, 6 if self._footage.unix_time else 12)
            if self._footage.header:
                time_s = picture.time_s  # A raw recording keeps the times of its run.
            while self.realtime and (wait_s := start_s + time_s - clock_s()) > 0:
                time.sleep(min(wait_s, NAP_S))
                yield None
            if self._footage.channel == "auto" and picture.channel:
                self._frames_by_channel[picture.channel] += 1
            yield Frame(
                counter=number,
                time_s=time_s,
                pixels=picture.pixels,
                lost="" if picture.pixels is not None else picture.lost or (MISSING if picture.absent else UNREADABLE),
                ticks=picture.ticks,
                file=picture.file,
                temperature_c=picture.temperature_c,
            )

    def _feeds_stills(self) -> bool:
        """Only the detectors are told that the frames are unrelated."""
        stages = self.context.graph.get("stages", {}) if hasattr(self, "context") else {}
        finders = [stage for stage in stages.values() if stage.get("use") == "detector"]
        return bool(finders) and all(stage.get("stills") for stage in finders)


def _as_recorded(info: SourceInfo, header: Header) -> SourceInfo:
    """With what a raw recording knows of its camera, unless the graph says otherwise."""
    source, calibration, utc_origin_s = header["source"], header.get("calibration"), header["clock"].get("utc_origin_s")
    return replace(
        info,
        serial=info.serial or source.get("serial"),
        offset_px=info.offset_px or source.get("offset_px"),
        binning=info.binning or source.get("binning"),
        calibration=calibration,
        unix_time=utc_origin_s is not None,
        first_time_s=utc_origin_s or 0.0,
    )
