"""The board's half of `treeloop doctor`'s link test. It needs nothing else on the board."""

import select
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def echo(block: int) -> None:
    """Echo runs of bytes, each led by its length; after the run "end", echo blocks until Ctrl-C."""
    import micropython

    source: Any = sys.stdin.buffer
    sink: Any = sys.stdout.buffer
    poller = select.poll()
    poller.register(sys.stdin, select.POLLIN)
    run = b""
    # 0x03 must travel too. Every wait is bounded, so Ctrl-C comes back if the host goes away.
    micropython.kbd_intr(-1)
    try:
        sink.write(b"ready")
        while run != b"end":
            if not poller.poll(5000):
                return
            length = source.read(1)[0]
            run = b""
            while len(run) < length and poller.poll(500):
                run += source.read(1)
            sink.write(run)
    finally:
        micropython.kbd_intr(3)
    data = bytearray(block)
    while True:
        if sys.platform == "esp32":  # as in the server, since a read that waits wakes late
            for at in range(block):
                while not poller.poll(0):
                    pass
                data[at] = source.read(1)[0]
        else:
            source.readinto(data)
        sink.write(data)
