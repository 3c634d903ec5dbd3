"""One step of each role, from a request's numbers to the sealed reply.

Each kernel returns the size of the reply, or 0 without acting if the request is not the next step
of its role. A signed value v travels as 2v when v >= 0 and as -2v - 1 otherwise.
"""

from treeloop_fw.controller import control
from treeloop_fw.framing import EXPECTED, NUMBERS, seal
from treeloop_fw.layout import (
    CODE_WORDS,
    CODEWORD,
    DELAY,
    INPUT,
    INPUTS,
    LOCKED,
    OUTPUTS,
    RECEIVED,
    SAMPLE,
    TRACKING,
)
from treeloop_fw.observer import observe
from treeloop_fw.protocol import CONTROL, OBSERVE, REPLY, SEQUENCE_MASK, SEQUENCE_STEP
from treeloop_fw.subset import Bytes, Words, kernel

BODY = NUMBERS + 1


@kernel
def serve_observer(link: Words, m: Words, reply: Bytes) -> int:
    """Samples, and the last inputs for a tracking quantiser, give a codeword."""
    sequence = link[EXPECTED]
    if link[NUMBERS] != sequence + OBSERVE:
        return 0
    for i in range(m[OUTPUTS]):
        number = link[BODY + i]
        m[SAMPLE + i] = (number >> 1) ^ (0 - (number & 1))
    if m[TRACKING]:
        inputs = BODY + m[OUTPUTS]
        for i in range(m[INPUTS]):
            number = link[inputs + i]
            m[INPUT + i] = (number >> 1) ^ (0 - (number & 1))
    observe(m)
    for i in range(m[CODE_WORDS]):
        link[BODY + i] = m[CODEWORD + i]
    link[NUMBERS] = sequence + (REPLY + OBSERVE)
    link[EXPECTED] = (sequence + SEQUENCE_STEP) & SEQUENCE_MASK
    return seal(link, reply, 1 + m[CODE_WORDS])


@kernel
def serve_controller(link: Words, m: Words, reply: Bytes) -> int:
    """A codeword and the mask of its received bits give the delay, the lock and the inputs."""
    sequence = link[EXPECTED]
    if link[NUMBERS] != sequence + CONTROL:
        return 0
    mask = BODY + m[CODE_WORDS]
    for i in range(m[CODE_WORDS]):
        m[CODEWORD + i] = link[BODY + i]
        m[RECEIVED + i] = link[mask + i]
    control(m)
    number = m[DELAY] << 1
    link[BODY] = number | m[LOCKED]
    for i in range(m[INPUTS]):
        number = m[INPUT + i]
        link[BODY + 1 + i] = (number << 1) ^ (number >> 29)
    link[NUMBERS] = sequence + (REPLY + CONTROL)
    link[EXPECTED] = (sequence + SEQUENCE_STEP) & SEQUENCE_MASK
    return seal(link, reply, 2 + m[INPUTS])
