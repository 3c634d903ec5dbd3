"""A link passes over what one packet can suffer."""

import select
import socket

from treeloop_fw.links import UdpLink


def test_udp_sender_outlives_an_absent_controller_on_cpython():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as spare:
        spare.bind(("127.0.0.1", 0))
        host, port = spare.getsockname()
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
