"""The lossy link: its statistical model, and the losses of one run."""

from treeloop._link.channel import Channel, open_channel
from treeloop._link.model import Link, link_of
from treeloop._link.trace import Trace, trace_of

__all__ = ["Channel", "Link", "Trace", "link_of", "open_channel", "trace_of"]
