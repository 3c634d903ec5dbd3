"""One-way links for a standalone loop.

A link has `send(packet)`, and `receive()`, which puts what has arrived in the link's `buffer` and
returns how many bytes that is. Neither allocates, or waits where the port can avoid it. Packets
may be split, merged, damaged or lost on the way, so a link passes over one packet's errors.

`receive()` returns 0 only when nothing is waiting, since the loop takes all that comes after that
for fresh. So an empty packet is handed over as a byte of noise.
"""

import sys

from treeloop_fw.layout import config

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Protocol

    from treeloop_fw.subset import Words

    class Link(Protocol):
        buffer: bytearray

        def send(self, packet: memoryview) -> None: ...

        def receive(self) -> int: ...


MOST_QUEUED = 24  # ESP-NOW packets; the driver has 32 buffers, and waits 2 s for a free one


def baud_rate(tables: "Words") -> int:
    """Return the scenario's `channel.baud`, or 115,200 if it has none."""
    return tables[config.BAUD] or 115200


class UartLink:
    """A wire or a transparent radio on a `machine.UART` whose time-outs are 0, the default."""

    def __init__(self, uart: "Any") -> None:
        self._uart = uart
        self.buffer = bytearray(256)
        if sys.platform == "pyboard":
            print(
                "treeloop: this board's UART waits until a packet is sent, so a step's packets "
                "must fit a period. It receives only 64 bytes unless it is made with rxbuf=512."
            )

    def send(self, packet: memoryview) -> None:
        # What does not fit in the transmit buffer would arrive too late, so it is not retried.
        self._uart.write(packet)

    def receive(self) -> int:
        # Asking for more than is there would wait out the time between characters.
        waiting = self._uart.any()
        return (self._uart.readinto(self.buffer, waiting) or 0) if waiting else 0


class EspNowLink:
    """ESP-NOW broadcast, which neither acknowledges nor retries. Both ends need one `channel`.

    It takes over the Wi-Fi station.
    """

    def __init__(self, channel: int = 1) -> None:
        import select

        import espnow
        import network

        station = network.WLAN(network.STA_IF)
        station.active(True)
        station.disconnect()  # an access point would set the channel, and let the radio sleep
        station.config(channel=channel)
        self._everyone = b"\xff" * 6
        self._radio = espnow.ESPNow()
        self._restart()
        self.buffer = self._message = bytearray(espnow.MAX_DATA_LEN)
        self._received = [None, self._message]
        self._noise = bytearray(1)
        self._queued = 0  # packets since the driver was last seen with none left to send
        self._all_sent = select.POLLOUT
        self._poller: Any = select.poll()
        # The driver's answer is right only when it is asked about both directions.
        self._poller.register(self._radio, select.POLLIN | select.POLLOUT)
        self._count_queue()  # the first poll allocates

    def _restart(self) -> None:
        self._radio.active(False)  # forgets the peer, and the ring of received packets
        self._radio.config(rxbuf=4096)  # the default holds only a dozen of our packets
        self._radio.active(True)
        self._radio.add_peer(self._everyone)

    def send(self, packet: memoryview) -> None:
        self._count_queue()
        if self._queued < MOST_QUEUED:
            self._queued += 1
            try:
                self._radio.send(self._everyone, packet, False)
            except OSError:  # other traffic has filled the driver's buffers
                pass

    def _count_queue(self) -> None:
        for ready in self._poller.ipoll(0):
            if ready[1] & self._all_sent:
                self._queued = 0

    def receive(self) -> int:
        # The Wi-Fi task writes a packet in three parts. Asking first gives it time to finish.
        if not self._radio.any():
            return 0
        try:
            count: int = self._radio.recvinto(self._received, 0)
        except ValueError:  # the read came between two parts, and left the ring out of step
            self._restart()
            return 0
        self.buffer = self._message if count else self._noise
        return count or 1


class UdpLink:
    """UDP on a network that is already up. Both ends name the controller's address and port.

    The controller passes `listen=True`; its `host` may be "0.0.0.0" for any of its addresses.
    """

    def __init__(self, host: str, port: int, listen: bool = False) -> None:
        self._host, self._port, self._listen = host, port, listen
        self.buffer = bytearray(1024)
        self._open()
        if _keep_wifi_awake() and listen:
            print(
                "treeloop: a board queues as few as 4 datagrams, and 1 before MicroPython 1.26. "
                "If a step has more packets, raise channel.packet_bits or the observer's gap_us."
            )

    def _open(self) -> None:
        import socket

        kind = socket.AF_INET, socket.SOCK_DGRAM
        address = socket.getaddrinfo(self._host, self._port, *kind)[0][-1]
        self._socket: Any = socket.socket(*kind)
        if self._listen:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._socket.bind(address)
        else:
            self._socket.connect(address)
        self._socket.setblocking(False)
        # CPython's sockets are not streams, and MicroPython's have no recv_into.
        self._read = getattr(self._socket, "readinto", None) or self._socket.recv_into

    def send(self, packet: memoryview) -> None:
        try:
            self._socket.send(packet)
        except OSError:  # no route, no buffer or no listener, for now
            pass

    def receive(self) -> int:
        try:
            count: int | None = self._read(self.buffer)
        except OSError:
            return 0
        if count != 0:
            return count or 0
        if sys.platform == "esp32":  # an empty datagram has closed the socket
            self.close()
            self._open()
        self.buffer[0] = 0
        return 1

    def close(self) -> None:
        """Free the port."""
        self._socket.close()


def _keep_wifi_awake() -> bool:
    """Power saving holds packets back for many periods. Returns False on a computer."""
    try:
        import network
    except ImportError:
        return False
    if hasattr(network, "WLAN"):
        station = network.WLAN(network.STA_IF)
        try:
            if station.active():
                station.config(pm=station.PM_NONE)
        except (AttributeError, OSError, ValueError):
            print("treeloop: Wi-Fi power saving cannot be turned off here, and delays packets.")
    return True
