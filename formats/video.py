"""Video files, with their own timestamps."""

import contextlib
import heapq
import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer
from av.format import Flags
from av.video.reformatter import VideoReformatter

from ..vision.grey import BGR_INDEX, Channel, best_channel, choose_channel, majority, to_grey8
from .errors import UserError
from .footage import CHANNEL_VOTES, NOMINAL_FPS, REGULAR_SHARE, Footage, Picture, Warn, check_size

# FFmpeg also "decodes" plain text, and follows playlists to other files and hosts.
NOT_VIDEO = {"tty", "bin", "xbin", "idf", "adf", "concat", "hls", "dash"}
PACKETS_FOR_RATE = 240
EVEN_STEP_TOLERANCE = 0.25
AVI_CHUNK_HEAD = 8
# Headers round the duration, and some count a frame's length into it.
SHORTFALL_PERIODS = 3
# Where a video is blank, as in a fade from black, this many packets are read for a frame that shows its colours.
PACKETS_FOR_VOTE = 60
# Most files hold colour at half the resolution. FFmpeg's quick conversion repeats it in blocks, which notches edges.
# These are its flags BILINEAR, FULL_CHR_H_INT and ACCURATE_RND, of which PyAV 17 names only the first.
SMOOTH_CHROMA = 0x2 | 0x2000 | 0x40000


class Video(Footage):
    def __init__(self, path: Path, fps: float | None = None, channel: Channel = "auto", stills: bool = False) -> None:
        self.path, self._fps = path, fps
        with self._open() as container:
            stream = container.streams.video[0]
            check_size(path, stream.codec_context.width, stream.codec_context.height)
            self._tick_s = float(stream.time_base or 0)
            self._duration_s = _duration_s(container)
            # A bare H.264 or MJPEG stream has no times, but FFmpeg makes some up.
            self._stamped = not _is_bare_stream(container) and self._tick_s > 0
            self.has_own_times = self._stamped
            # AVI's stamps are worked out from its start wherever frames are stored out of order.
            shuffled = container.format.name == "avi" and stream.codec_context.has_b_frames
            self.can_seek = self._stamped and not shuffled
            packets = itertools.islice(self._packets(container, []), PACKETS_FOR_RATE)
            steps_s = np.diff(sorted({packet.pts for packet in packets if packet.pts is not None})) * self._tick_s
            rate = float(stream.average_rate or stream.guessed_rate or NOMINAL_FPS)
            self.frames = stream.frames or round(self._duration_s * rate) or None
        self.channel = majority(self._channel_votes()) if channel == "auto" and not stills else channel
        self.timed = self._stamped or fps is not None
        self._own_period_s = float(np.percentile(steps_s, 25)) if len(steps_s) else 1 / rate
        even_steps = np.sum(np.abs(steps_s / self._own_period_s - 1) < EVEN_STEP_TOLERANCE)
        self._regular = self._stamped and even_steps >= REGULAR_SHARE * len(steps_s)
        self.period_s = self._own_period_s if fps is None and self._stamped else 1 / (fps or NOMINAL_FPS)
        first = next((picture for picture in self.pictures(lambda _: None) if picture.pixels is not None), None)
        if first is None or first.pixels is None:
            raise UserError(f"{path}: no frame of this video can be decoded. Copy or export it again.")
        self.height, self.width = first.pixels.shape
        self.first_time_s = first.time_s if fps is None and self._stamped else 0.0

    def pictures(self, warn: Warn) -> Iterator[Picture]:
        damage: list[str] = []
        count, position, start_s, latest_s, unordered = 0, -1, 0.0, -math.inf, []
        for ticks, pixels, channel in self._decode(damage):
            own_time_s = count * self._own_period_s if ticks is None else ticks * self._tick_s
            if count == 0:
                start_s = own_time_s
            # At another rate, a dropped frame must still leave its gap: closing it would shift every later pair.
            position += max(1, round((own_time_s - latest_s) / self._own_period_s)) if count and self._regular else 1
            own_times = self._fps is None and self._stamped
            if own_times and own_time_s <= latest_s:
                unordered.append(count)
            count, latest_s = count + 1, max(latest_s, own_time_s)
            yield Picture(own_time_s if own_times else position * self.period_s, pixels, ticks, channel=channel)
        if unordered:
            warn(
                f"{self.path}: {len(unordered)} timestamp(s) repeat or go back, first at frame {unordered[0]}. "
                "They are recorded as they are."
            )
        if count and self._ends_early(count, latest_s - start_s):
            warn(f"{self.path} is cut off after {count} of about {self.frames} frames. Copy it again for the rest.")
        elif damage:
            warn(f"{self.path} is damaged ({damage[0]}). Frames that depend on the damage are marked 'unreadable'.")

    @property
    def ticks_a_frame(self) -> float:
        return self._own_period_s / self._tick_s

    def pictures_from(self, ticks: int | None) -> Iterator[Picture]:
        """From a frame at or before `ticks`. Only their `pixels` and `ticks` mean anything."""
        for own_ticks, pixels, channel in self._decode([], ticks if self.can_seek else None):
            yield Picture(0.0, pixels, own_ticks, channel=channel)

    def spread_frames(self, count: int) -> Iterator[np.ndarray]:
        """Key frames, which need no others decoded."""
        found: dict[int | None, np.ndarray] = {}
        with self._open() as container:
            start = container.streams.video[0].start_time or 0
        for index in range(count if self.can_seek else 0):
            pictures = self.pictures_from(start + round(index / count * self._duration_s / self._tick_s))
            if (first := next(pictures, None)) and first.pixels is not None:
                found[first.ticks] = first.pixels
        return iter(found.values()) if 2 * len(found) > count else super().spread_frames(count)

    def _channel_votes(self) -> Iterator[Channel | None]:
        """From key frames all over the video, or from its start if it has no times to seek by."""
        reformatter = VideoReformatter()
        with self._open() as container:
            stream = container.streams.video[0]
            for vote in range(CHANNEL_VOTES):
                with contextlib.suppress(av.FFmpegError):
                    if vote and self._stamped:
                        ticks = round(vote / CHANNEL_VOTES * self._duration_s / self._tick_s)
                        container.seek((stream.start_time or 0) + ticks, stream=stream)
                    packets = itertools.islice(container.demux(stream), PACKETS_FOR_VOTE)
                    frames = (frame for packet in packets for frame in packet.decode() if not frame.is_corrupt)
                    yield next(filter(None, (best_channel(_colour(frame, reformatter)) for frame in frames)), None)

    def _ends_early(self, count: int, span_s: float) -> bool:
        if self.frames is None or count >= self.frames or not self._stamped:
            return False
        # A variable rate or an edit list also gives fewer frames than the header says, but reaches the full duration.
        return span_s + SHORTFALL_PERIODS * span_s / max(count - 1, 1) < self._duration_s

    def _decode(
        self, damage: list[str], from_ticks: int | None = None
    ) -> Iterator[tuple[int | None, np.ndarray | None, Channel | None]]:
        """Timestamps, pixels and their channel in display order. A frame that fails keeps its place, with no pixels."""
        reformatter, awaited = VideoReformatter(), list[int]()
        with self._open() as container:
            if from_ticks:
                with contextlib.suppress(av.FFmpegError):
                    container.seek(from_ticks, stream=container.streams.video[0])
            # AVI stamps frames in the order of storage, which B-frames shuffle; only key frames keep their place.
            shuffled = container.format.name == "avi"
            for frame, intact in self._frames(container, awaited, damage):
                ticks = frame.pts
                if shuffled and awaited and not frame.key_frame:
                    ticks = awaited[0]
                while ticks is not None and awaited and awaited[0] < ticks:
                    skipped = heapq.heappop(awaited)
                    # In a sound file, a packet with no frame of its own is a second field or a hidden reference.
                    if damage:
                        yield skipped, None, None
                if awaited and (shuffled or awaited[0] == ticks):
                    ticks = heapq.heappop(awaited)
                yield (ticks, *_grey(frame, reformatter, self.channel)) if intact else (ticks, None, None)
        if damage:
            yield from ((ticks, None, None) for ticks in sorted(awaited))

    def _frames(
        self, container: InputContainer, awaited: list[int], damage: list[str]
    ) -> Iterator[tuple[av.VideoFrame, bool]]:
        """Each frame, and whether it can be believed. Every packet's timestamp goes on the heap `awaited`."""
        decoder = container.streams.video[0].codec_context
        # Decoders paint over damage with old pixels, and later frames build on those until a key frame.
        broken_at: int | None = None
        index, last_ticks = _avi_index(container), None
        for packet in itertools.chain(self._packets(container, damage), [None]):
            if packet is not None:
                hurt = packet.is_corrupt
                if packet.pts is not None and packet.dts is not None and packet.pos in index:
                    ticks, before = index[packet.pos]
                    packet.pts, packet.dts = packet.pts + max(0, ticks - packet.dts), max(ticks, packet.dts)
                    hurt, last_ticks = hurt or (last_ticks is not None and last_ticks != before), ticks
                if hurt:
                    damage.append("data is missing")
                    broken_at = (packet.pts or 0) - (not packet.is_corrupt)
                if packet.pts is not None and not packet.is_discard:
                    heapq.heappush(awaited, packet.pts)
            try:
                frames = decoder.decode(packet)
            except av.FFmpegError as error:
                damage.append(str(error.strerror))
                frames, broken_at = [], (packet.pts or 0) if packet is not None else 0
            for frame in frames:
                if frame.is_corrupt:
                    damage.append("a corrupt frame")
                    broken_at = max(broken_at or 0, frame.pts or 0)
                elif frame.key_frame and broken_at is not None and (frame.pts is None or frame.pts > broken_at):
                    broken_at = None
                yield frame, broken_at is None

    def _packets(self, container: InputContainer, damage: list[str]) -> Iterator[av.Packet]:
        try:
            yield from (packet for packet in container.demux(container.streams.video[0]) if packet.size)
        except av.FFmpegError as error:
            damage.append(str(error.strerror))

    def _open(self) -> InputContainer:
        try:
            container = av.open(
                f"file:{self.path.absolute()}",
                container_options={"protocol_whitelist": "file"},
                metadata_errors="replace",
            )
        except av.FFmpegError as error:
            raise UserError(
                f"{self.path}: not a readable video or image ({error.strerror}). If it is an MP4 that was cut off "
                "while being written or copied, get a complete copy."
            ) from None
        if container.format.name in NOT_VIDEO or not container.streams.video:
            container.close()
            raise UserError(f"{self.path} holds no video. Give a video, an image or a folder of images.")
        return container


def _avi_index(container: InputContainer) -> dict[int | None, tuple[int, int | None]]:
    """By place in the file: each frame's timestamp and that of the one before.

    FFmpeg times an AVI by counting what it can read, so every frame after a damaged stretch would come too early.
    """
    if container.format.name != "avi":
        return {}
    entries = [(entry.pos, entry.timestamp) for entry in container.streams.video[0].index_entries]
    earlier = [None, *(ticks for _, ticks in entries)]
    return {place + AVI_CHUNK_HEAD: (ticks, before) for (place, ticks), before in zip(entries, earlier, strict=False)}


def _is_bare_stream(container: InputContainer) -> bool:
    name = container.format.name
    return Flags.no_timestamps in Flags(container.format.flags) or name.endswith("_pipe")


def _duration_s(container: InputContainer) -> float:
    stream = container.streams.video[0]
    if container.format.name == "avi" and stream.frames and stream.time_base:
        # FFmpeg shortens a cut AVI's duration to what is left; the header still counts every frame.
        return float(stream.frames * stream.time_base)
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    return (container.duration or 0) / av.time_base


def _grey(frame: av.VideoFrame, reformatter: VideoReformatter, channel: Channel) -> tuple[np.ndarray, Channel]:
    if channel == "auto":
        channel = choose_channel([_colour(frame, reformatter)])
    return to_grey8(
        _colour(frame, reformatter) if channel in BGR_INDEX else _luma(frame, reformatter), channel
    ), channel


def _luma(frame: av.VideoFrame, reformatter: VideoReformatter) -> np.ndarray:
    return reformatter.reformat(frame, format="gray16le" if _is_deep(frame) else "gray").to_ndarray()


def _colour(frame: av.VideoFrame, reformatter: VideoReformatter) -> np.ndarray:
    """BGR, or 2D if the video is stored as grey."""
    if frame.format.name.startswith(("gray", "ya", "mono")):
        return _luma(frame, reformatter)
    # With these flags rgb48le comes out with wrong pixels. PyAV gives both forms in the order red, green, blue.
    wanted = "gbrp16le" if _is_deep(frame) else "rgb24"
    return reformatter.reformat(frame, format=wanted, interpolation=SMOOTH_CHROMA).to_ndarray()[..., ::-1]


def _is_deep(frame: av.VideoFrame) -> bool:
    return max(component.bits for component in frame.format.components) > 8
