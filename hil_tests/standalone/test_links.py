"""A link passes over what one packet can suffer."""

import select
import socket
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from hil_tests.standalone.espnow_ring import EspNowRing
from treeloop_fw.links import EspNowLink, UartLink, UdpLink


@pytest.fixture
def address():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as spare:
        spare.bind(("127.0.0.1", 0))
        return spare.getsockname()


@pytest.fixture
def wifi(monkeypatch):
    station = Mock(PM_NONE=0)
    monkeypatch.setitem(sys.modules, "network", SimpleNamespace(WLAN=lambda _: station, STA_IF=0))
    return station


def test_udp_sender_outlives_an_absent_controller_on_cpython(address):
    host, port = address
    sender = UdpLink(host, port)
    for _ in range(4):  # every second one meets "connection refused"
        sender.send(memoryview(b"unheard"))
    receiver = UdpLink(host, port, listen=True)
    assert receiver.receive() == 0
    for _ in range(2):
        sender.send(memoryview(b"heard"))
    assert select.select([receiver._socket], [], [], 30)[0]
    assert receiver.buffer[: receiver.receive()] == b"heard"
    sender.close()
    receiver.close()


def test_udp_on_a_board_keeps_wifi_awake_and_names_the_short_queue(address, wifi, capsys):
    UdpLink(*address, listen=True).close()
    wifi.config.assert_called_once_with(pm=wifi.PM_NONE)
    assert "4 datagrams" in capsys.readouterr().out


def test_udp_on_an_esp32_outlives_an_empty_datagram(address, monkeypatch):
    class EspSocket(socket.socket):
        closed_by_peer = False

        def readinto(self, buffer):
            count = 0 if self.closed_by_peer else self.recv_into(buffer)
            self.closed_by_peer = count == 0
            return count

    sender = UdpLink(*address)
    monkeypatch.setattr(socket, "socket", EspSocket)
    monkeypatch.setattr(sys, "platform", "esp32")
    receiver = UdpLink(*address, listen=True)
    for packet in (b"", b"heard"):
        sender.send(memoryview(packet))
        assert select.select([receiver._socket], [], [], 30)[0]
        # An empty one must not pass for an empty queue.
        assert receiver.buffer[: receiver.receive()] == (packet or b"\0")
    sender.close()
    receiver.close()


def test_esp_now_drops_packets_sooner_than_wait_for_a_full_driver(wifi, monkeypatch):
    unsent = []

    def send(address, packet, sync):
        assert len(unsent) < 32, "the driver would now wait for 2 s"
        unsent.append(bytes(packet))

    def ipoll(timeout):
        return [] if unsent else [(radio, select.POLLOUT)]

    radio = Mock(send=send)
    espnow = SimpleNamespace(ESPNow=lambda: radio, MAX_DATA_LEN=250)
    monkeypatch.setitem(sys.modules, "espnow", espnow)
    monkeypatch.setattr(select, "poll", lambda: Mock(ipoll=ipoll))
    link = EspNowLink()
    for _ in range(100):
        link.send(memoryview(b"jammed"))
    unsent.clear()
    link.send(memoryview(b"clear"))
    assert unsent == [b"clear"]


@pytest.fixture
def esp_now(wifi, monkeypatch):
    radio = EspNowRing()
    radio.add_peer = Mock()
    espnow = SimpleNamespace(ESPNow=lambda: radio, MAX_DATA_LEN=250)
    monkeypatch.setitem(sys.modules, "espnow", espnow)
    monkeypatch.setattr(select, "poll", lambda: Mock(ipoll=lambda timeout: []))
    return radio, EspNowLink()


def heard(link):
    count = link.receive()
    return bytes(link.buffer[:count])


@pytest.mark.parametrize("parts", [1, 2])
@pytest.mark.parametrize("size", [5, 8, 12, 15])
def test_esp_now_read_between_the_parts_of_a_packet_loses_only_that_one(esp_now, size, parts):
    radio, link = esp_now
    radio.arrive(bytes(size), parts)
    assert heard(link) == b""
    for number in range(50):
        radio.arrive(bytes([number]) * size)
        assert heard(link) == bytes([number]) * size


def test_esp_now_packet_that_is_empty_does_not_pass_for_an_empty_queue(esp_now):
    radio, link = esp_now
    for packet in (b"", b"heard"):
        radio.arrive(packet)
    assert [heard(link) for _ in range(3)] == [b"\0", b"heard", b""]


def test_uart_whose_write_waits_is_named_at_start_up(monkeypatch, capsys):
    UartLink(Mock())
    assert capsys.readouterr().out == ""
    monkeypatch.setattr(sys, "platform", "pyboard")
    UartLink(Mock())
    assert "waits until a packet is sent" in capsys.readouterr().out
