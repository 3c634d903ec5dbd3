"""One-way links for a standalone loop.

A link has `send(packet)`, and `receive()`, which puts what has arrived in the link's `buffer` and
returns how many bytes that is. Neither waits or allocates. Packets may be split, merged, damaged
or lost on the way, so a link passes over the errors of a single packet.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Protocol

    class Link(Protocol):
        buffer: bytearray

        def send(self, packet: memoryview) -> None: ...

        def receive(self) -> int: ...


class UartLink:
    """A wire or a transparent radio on a `machine.UART` whose time-outs are 0, the default."""

    def __init__(self, uart: "Any") -> None:
        self._uart = uart
        self.buffer = bytearray(256)

    def send(self, packet: memoryview) -> None:
        # What does not fit in the transmit buffer would arrive too late, so it is not retried.
        self._uart.write(packet)

    def receive(self) -> int:
        # Asking for more than is there would wait out the time between characters.
        waiting = self._uart.any()
        return (self._uart.readinto(self.buffer, waiting) or 0) if waiting else 0


class EspNowLink:
    """ESP-NOW broadcast, which neither acknowledges nor retries. Both ends need one `channel`."""

    def __init__(self, channel: int = 1) -> None:
        import espnow
        import network

        station = network.WLAN(network.STA_IF)
        station.active(True)
        station.disconnect()  # an access point would set the channel, and let the radio sleep
        station.config(channel=channel)
        self._everyone = b"\xff" * 6
        self._radio = espnow.ESPNow()
        self._radio.active(False)  # forgets the peer and the packets of an earlier run
        self._radio.config(rxbuf=4096)  # the default holds only a dozen of our packets
        self._radio.active(True)
        self._radio.add_peer(self._everyone)
        self.buffer = bytearray(espnow.MAX_DATA_LEN)
        self._received = [None, self.buffer]

    def send(self, packet: memoryview) -> None:
        try:
            self._radio.send(self._everyone, packet, False)
        except OSError:  # the driver's buffers are full
            pass

    def receive(self) -> int:
        try:
            count: int = self._radio.recvinto(self._received, 0)
        except ValueError:  # the driver has emptied its buffer after a packet that did not fit
            return 0
        return count


class UdpLink:
    """UDP on a network that is already up. Both ends name the controller's address and port.

    The controller passes `listen=True`; its `host` may be "0.0.0.0" for any of its addresses.
    """

    def __init__(self, host: str, port: int, listen: bool = False) -> None:
        import socket

        address = socket.getaddrinfo(host, port, socket.AF_INET, socket.SOCK_DGRAM)[0][-1]
        self._socket: Any = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        if listen:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind(address)
        else:
            self._socket.connect(address)
        self._socket.setblocking(False)
        self.buffer = bytearray(1024)
        # CPython's sockets are not streams, and MicroPython's have no recv_into.
        self._read = getattr(self._socket, "readinto", None) or self._socket.recv_into

    def send(self, packet: memoryview) -> None:
        try:
            self._socket.send(packet)
        except OSError:  # no route, no buffer or no listener, for now
            pass

    def receive(self) -> int:
        try:
            return self._read(self.buffer) or 0
        except OSError:
            return 0

    def close(self) -> None:
        self._socket.close()
