"""The pipe between the supervisor and one stage process: msgpack maps, each with a `say` key."""

import contextlib
import threading
from collections.abc import Iterator
from typing import IO, Any

import msgpack

from .transport import make_packer


class Channel:
    """The pipe closes when either process dies, which is how the other learns of it."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming, self._outgoing = incoming, outgoing
        self._lock = threading.Lock()

    def send(self, say: str, **fields: Any) -> None:
        data = memoryview(make_packer()({"say": say, **fields}))
        # A dead peer is dealt with where its end of the pipe is read.
        with self._lock, contextlib.suppress(OSError, ValueError):
            while data:
                data = data[self._outgoing.write(data) :]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        unpacker = msgpack.Unpacker(unicode_errors="surrogateescape", strict_map_key=False)
        while data := self._incoming.read(65536):
            unpacker.feed(data)
            yield from unpacker
