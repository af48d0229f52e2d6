"""The runtime: graphs, stage processes and the transport between them. It knows nothing of eyes."""

from .messages import Capture, Frame, Message
from .stage import Context, Input, SourceInfo, Stage
from .stream import Subscriber

__all__ = ["Capture", "Context", "Frame", "Input", "Message", "SourceInfo", "Stage", "Subscriber"]
