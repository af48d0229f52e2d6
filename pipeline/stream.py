"""The live stream of samples: the publishing socket, and a client for it."""

from collections.abc import Iterator
from typing import Any, Self

import msgpack
import zmq

from ..formats.errors import UserError

SCHEMA_VERSION = 1
DEFAULT_PORT = 50030
SAMPLE, END = b"sample", b"end"
# What a subscriber may fall behind before it misses messages: 8 s at 120 fps.
QUEUE_MESSAGES = 1000
LAST_WORDS_MS = 200


class StreamSocket:
    """Never waits for a subscriber. Port 0 takes any free port."""

    def __init__(self, port: int) -> None:
        self._context, self._packer = zmq.Context(), msgpack.Packer(unicode_errors="replace")
        self._socket = self._context.socket(zmq.PUB)
        self._socket.sndhwm = QUEUE_MESSAGES
        self._socket.maxmsgsize = 1024  # Only subscriptions come in.
        try:
            self._socket.bind(f"tcp://127.0.0.1:{port or '*'}")
        except zmq.ZMQError as error:
            self.close()
            raise UserError(
                f"cannot publish on port {port} ({zmq.strerror(error.errno or 0)}). Stop the other run, or choose "
                "another port with --set '*.port=NUMBER'."
            ) from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def send(self, topic: bytes, fields: dict[str, Any]) -> None:
        payload = self._packer.pack({"schema": SCHEMA_VERSION, **fields})
        self._socket.send(topic, zmq.SNDMORE)
        self._socket.send(payload)

    def close(self) -> None:
        self._context.destroy(LAST_WORDS_MS)


class Subscriber:
    """Iterate over a run's samples, as dicts, until the run ends.

    It may be made before the run starts. Raises TimeoutError after `timeout_s` of silence; None waits for ever.
    """

    def __init__(self, port: int = DEFAULT_PORT, *, timeout_s: float | None = 10.0) -> None:
        self.missed = 0
        """Samples that were skipped because this program read too slowly. The recording has them."""
        self._port, self._timeout_s = port, timeout_s
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.rcvtimeo = -1 if timeout_s is None else round(timeout_s * 1000)
        self._socket.subscribe(b"")
        self._socket.connect(f"tcp://127.0.0.1:{port}")
        self._next_seq: int | None = None

    def __iter__(self) -> Iterator[dict[str, Any]]:
        while True:
            try:
                topic, payload = self._socket.recv_multipart()
            except zmq.Again:
                raise TimeoutError(
                    f"no sample on port {self._port} for {self._timeout_s:g} s. Is a graph with a publisher running?"
                ) from None
            if topic not in (SAMPLE, END):
                continue
            message = msgpack.unpackb(payload)
            if self._next_seq is not None:
                self.missed += max(0, message["seq"] - self._next_seq)
            self._next_seq = message["seq"] + 1
            if topic == END:
                return
            yield message

    def close(self) -> None:
        self._context.destroy(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
