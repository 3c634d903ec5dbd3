"""One step of each role, from a request's numbers to the sealed reply.

Each kernel returns the size of the reply, or 0 without acting if the request is not the next step
of its role. A signed value v travels as 2v when v >= 0 and as -2v - 1 otherwise.
"""

from treeloop_fw.coding.late import file_late
from treeloop_fw.controller import control
from treeloop_fw.framing import EXPECTED, NUMBERS, seal
from treeloop_fw.hil import serial_protocol as protocol
from treeloop_fw.layout import config, state
from treeloop_fw.observer import observe
from treeloop_fw.subset import Bytes, Words, kernel

BODY = NUMBERS + 1


@kernel
def serve_observer(framer: Words, m: Words, reply: Bytes) -> int:
    """Samples, and the last inputs for a tracking quantiser, give a codeword."""
    sequence = framer[EXPECTED]
    if framer[NUMBERS] != sequence + protocol.OBSERVE:
        return 0
    for i in range(m[config.OUTPUTS]):
        number = framer[BODY + i]
        m[state.SAMPLE + i] = (number >> 1) ^ (0 - (number & 1))
    if m[config.TRACKING]:
        inputs = BODY + m[config.OUTPUTS]
        for i in range(m[config.INPUTS]):
            number = framer[inputs + i]
            m[state.INPUT + i] = (number >> 1) ^ (0 - (number & 1))
    observe(m)
    for i in range(m[config.CODE_WORDS]):
        framer[BODY + i] = m[state.CODEWORD + i]
    framer[NUMBERS] = sequence + (protocol.REPLY + protocol.OBSERVE)
    framer[EXPECTED] = (sequence + protocol.SEQUENCE_STEP) & protocol.SEQUENCE_MASK
    return seal(framer, reply, 1 + m[config.CODE_WORDS])


@kernel
def serve_controller(framer: Words, m: Words, reply: Bytes) -> int:
    """A codeword and the mask of its received bits give the delay, the lock and the inputs."""
    sequence = framer[EXPECTED]
    if framer[NUMBERS] != sequence + protocol.CONTROL:
        return 0
    mask = BODY + m[config.CODE_WORDS]
    for i in range(m[config.CODE_WORDS]):
        m[state.CODEWORD + i] = framer[BODY + i]
        m[state.RECEIVED + i] = framer[mask + i]
    control(m)
    number = m[state.DELAY] << 1
    framer[BODY] = number | m[state.LOCKED]
    for i in range(m[config.INPUTS]):
        number = m[state.INPUT + i]
        framer[BODY + 1 + i] = (number << 1) ^ (number >> 29)
    framer[NUMBERS] = sequence + (protocol.REPLY + protocol.CONTROL)
    framer[EXPECTED] = (sequence + protocol.SEQUENCE_STEP) & protocol.SEQUENCE_MASK
    return seal(framer, reply, 2 + m[config.INPUTS])


@kernel
def take_late(framer: Words, m: Words) -> None:
    if m[config.MOST_LATE]:
        for i in range(m[config.CODE_WORDS]):
            m[state.CODEWORD + i] = framer[BODY + 2 + i]
            m[state.RECEIVED + i] = framer[BODY + 2 + m[config.CODE_WORDS] + i]
        file_late(m, framer[BODY + 1])
