"""Messages between processes: msgpack over one ZeroMQ socket pair a link, with pixels in shared memory.

Message number i of an edge goes from writer i % writers to reader i % readers. A reader therefore knows which link its
next message is on, and the order that workers shuffle is restored with no buffer.
"""

import math
import pkgutil
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import msgpack
import numpy as np
import zmq

from .arena import CRASHED, RUNNING, Arena, Ring
from .messages import DROPPED, Capture, Message
from .stage import Input

# Each end of a link queues this many messages: 34 s at 120 fps, so a stalled disk costs no frames.
QUEUE_MESSAGES = 4096
# How often a blocked process looks whether its peer still lives.
LOOK_UP_MS = 100
SLOT_WAIT_S = 0.0005

_HELLO, _END, _CUT = b"\xc0", b"\xc2", b"\xc3"  # msgpack's nil, false and true: no message packs to these


@dataclass(frozen=True)
class Link:
    """One process's share of an edge to another process."""

    index: int
    writer: int
    output: int
    reader: int
    reader_stage: str
    input: int
    kind: str
    address: str


def make_packer() -> Callable[[Any], bytes]:
    """For use by one thread at a time."""
    # File names need not be valid Unicode.
    return msgpack.Packer(default=_from_numpy, unicode_errors="surrogateescape").pack


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a message cannot hold a {type(value).__name__}")


class Inlet(Input):
    """One input of one worker. `links` come from the feeding stage's workers, in their order."""

    def __init__(self, sockets: zmq.Context, links: list[Link], worker: int, workers: int) -> None:
        self._links, self._turn, self._stride = links, worker, workers
        self._kind = pkgutil.resolve_name(links[0].kind)
        self._sockets = [sockets.socket(zmq.PULL) for _ in links]
        self._waits_ms = [-1] * len(links)
        self.addresses = {}
        for link, socket in zip(links, self._sockets, strict=True):
            socket.rcvhwm = QUEUE_MESSAGES
            socket.bind(link.address)
            self.addresses[link.index] = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def join(self, arena: Arena) -> None:
        """Wait until every writer has connected."""
        self._arena = arena
        for socket in self._sockets:
            socket.recv()

    def get(self, timeout_s: float | None = None) -> Any:
        if self.ended:
            return None
        place = self._turn % len(self._links)
        data = self._receive(place, math.inf if timeout_s is None else timeout_s * 1000)
        if data is None:
            return None
        if data in (_END, _CUT):
            self.ended, self.cut_short = True, data == _CUT
            return None
        self._turn += self._stride
        return self._unpack(data, self._links[place])

    def _receive(self, place: int, left_ms: float) -> bytes | None:
        socket, writer = self._sockets[place], self._links[place].writer
        while True:
            crashed = self._arena.states[writer] == CRASHED
            wait_ms = LOOK_UP_MS if crashed or left_ms >= LOOK_UP_MS else round(left_ms)
            # Setting an option costs more than receiving does.
            if wait_ms != self._waits_ms[place]:
                socket.rcvtimeo = self._waits_ms[place] = wait_ms
            try:
                return socket.recv()
            except zmq.Again:
                if crashed:
                    return _CUT
                left_ms -= LOOK_UP_MS
                if left_ms <= 0:
                    return None

    def _unpack(self, data: bytes, link: Link) -> Message:
        fields = msgpack.unpackb(data, unicode_errors="surrogateescape", strict_map_key=False)
        if issubclass(self._kind, Capture) and fields["pixels"] is not None:
            writer, slot, shape, inline = fields["pixels"]
            fields["pixels"] = self._arena.borrow(self._arena.rings[writer], slot, link.index, shape, inline)
        return self._kind(**fields)


class Outlet:
    """One output of one worker, to every stage that reads it."""

    def __init__(self, sockets: zmq.Context, links: list[Link], worker: int, workers: int, arena: Arena) -> None:
        self._turn, self._stride, self._arena = worker, workers, arena
        self._ring = arena.rings.get(links[0].writer)
        self._kind = pkgutil.resolve_name(links[0].kind)
        self._links, self._pack = links, make_packer()
        self._sockets: dict[int, zmq.Socket] = {}
        edges: dict[tuple[str, int], list[Link]] = {}
        for link in links:
            edges.setdefault((link.reader_stage, link.input), []).append(link)
            socket = self._sockets[link.index] = sockets.socket(zmq.PUSH)
            socket.sndhwm, socket.sndtimeo = QUEUE_MESSAGES, LOOK_UP_MS
            socket.connect(link.address)
            socket.send(_HELLO)
        self._edges = list(edges.values())

    @property
    def has_readers(self) -> bool:
        return any(self._arena.states[link.reader] == RUNNING for link in self._links)

    def send(self, message: Message) -> None:
        if type(message) is not self._kind:
            raise TypeError(f"the stage must give a {self._kind.__name__}, but gave a {type(message).__name__}")
        links = [edge[self._turn % len(edge)] for edge in self._edges]
        self._turn += self._stride
        fields = vars(message)
        if isinstance(message, Capture) and message.pixels is not None:
            handle = self._share(message.pixels, links)
            fields = fields | {"pixels": handle, "lost": message.lost if handle else DROPPED}
        data = self._pack(fields)
        for link in links:
            self._deliver(link, data)

    def end(self, cut_short: bool) -> None:
        for link in self._links:
            self._deliver(link, _CUT if cut_short else _END)

    def _deliver(self, link: Link, data: bytes) -> None:
        while self._arena.states[link.reader] == RUNNING:
            try:
                self._sockets[link.index].send(data)
                return
            except zmq.Again:
                continue

    def _share(self, pixels: np.ndarray, links: list[Link]) -> list[Any] | None:
        """Lease the pixels to `links` and return their handle; None if a live ring is full."""
        if pixels.dtype != np.uint8 or pixels.ndim != 2:
            raise TypeError(f"pixels must be 2D uint8, not {pixels.ndim}D {pixels.dtype}")
        home = self._arena.home_of(pixels)
        # One lease byte cannot count two loans, so pixels that are sent twice get a slot of their own.
        if home is None or any(home[0].leases(home[1])[link.index] for link in links):
            home = self._write(pixels)
            if home is None:
                return None
        ring, slot = home
        for link in links:
            ring.leases(slot)[link.index] = 1
        # An image larger than the source's first travels as bytes. It still takes a slot, which bounds the queue.
        inline = pixels.tobytes() if pixels.size > ring.spec.slot_bytes else None
        return [ring.spec.writer, slot, pixels.shape, inline]

    def _write(self, pixels: np.ndarray) -> tuple[Ring, int] | None:
        ring = self._ring
        if ring is None:
            raise TypeError("an aligning stage may pass each frame on once, but cannot make new pixels")
        while (slot := ring.free_slot()) is None:
            if ring.spec.live:
                return None
            time.sleep(SLOT_WAIT_S)
        if pixels.size <= ring.spec.slot_bytes:
            np.copyto(np.ndarray(pixels.shape, np.uint8, ring.slot(slot)), pixels)
        return ring, slot
