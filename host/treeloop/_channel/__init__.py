"""The lossy link: its statistical model, and the losses of one run."""

from treeloop._channel.channel import Channel, open_channel
from treeloop._channel.latency import Latency, latency_of
from treeloop._channel.link import Link, link_of
from treeloop._channel.trace import Trace, trace_of

__all__ = [
    "Channel",
    "Latency",
    "Link",
    "Trace",
    "latency_of",
    "link_of",
    "open_channel",
    "trace_of",
]
