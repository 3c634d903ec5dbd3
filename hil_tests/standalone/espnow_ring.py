"""The receiving side of an ESP32's `espnow` in MicroPython 1.28, byte for byte.

The Wi-Fi task puts each packet in a ring in three parts: a head, the sender's address and the
message. A read that finds only some of them raises, and does not put back what it took.
"""

import io

MAGIC, HEAD_BYTES, ADDRESS, LONGEST = 0x99, 7, b"\x02" * 6, 250


class EspNowRing(io.IOBase):
    ring, unwritten, size = None, b"", 526

    def config(self, *, rxbuf):
        assert self.ring is None, "rxbuf takes effect only at the next active(True)"
        self.size = rxbuf

    def active(self, on):
        self.ring, self.unwritten = (self.ring or b"") if on else None, b""

    def arrive(self, message, parts=3):
        """With fewer `parts`, the Wi-Fi task is held up until the next packet."""
        self.ring, self.unwritten = self.ring + self.unwritten, b""
        pieces = [bytes([MAGIC, len(message), 1, 2, 3, 4, 200]), ADDRESS, message]
        if len(b"".join(pieces)) < self.size - 1 - len(self.ring):
            self.ring += b"".join(pieces[:parts])
            self.unwritten = b"".join(pieces[parts:])

    def take(self, count):
        if len(self.ring) < count:
            return None
        taken, self.ring = self.ring[:count], self.ring[count:]
        return taken

    def any(self):
        return bool(self.ring)

    def recvinto(self, data, timeout_ms=300000):
        assert timeout_ms == 0, "any other time-out waits"
        head = self.take(HEAD_BYTES)
        if head is None:
            return 0
        is_sound = head[0] == MAGIC and head[1] <= LONGEST and self.take(len(ADDRESS))
        message = self.take(head[1]) if is_sound else None
        if message is None:
            raise ValueError("ESPNow.recv(): buffer error")
        data[0] = ADDRESS
        data[1][:] = message  # the driver, too, sets the buffer's length
        return len(message)
