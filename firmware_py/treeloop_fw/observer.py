"""The observer: it quantises a sample and encodes it."""

from treeloop_fw.arena import clear, copy, wipe
from treeloop_fw.beacon import next_relock_bits
from treeloop_fw.encoder import encode
from treeloop_fw.estimator import correct, expect, start_filter
from treeloop_fw.layout import (
    CODE_WORDS,
    CODEWORD,
    EXPECTED_AT,
    FIELD_BITS,
    FIELD_START,
    INPUT,
    MESSAGE_AT,
    OUTPUTS,
    RELOCK,
    RELOCK_START,
    SAMPLE,
    STEADY_STAGE,
    TRACKING,
)
from treeloop_fw.message import message_words, write_field
from treeloop_fw.quantizer import lattice_bin, sensor, tracking_index
from treeloop_fw.subset import Words, kernel


@kernel
def start_observer(m: Words) -> None:
    wipe(m)
    if m[TRACKING]:
        start_filter(m, m[STEADY_STAGE])


@kernel
def observe(m: Words) -> None:
    """Turn SAMPLE into CODEWORD. Under tracking, INPUT is what was applied at the last step."""
    message = m[MESSAGE_AT]
    clear(m, message, message_words(m))
    if m[TRACKING]:
        expect(m, INPUT)
    for output in range(m[OUTPUTS]):
        bits = sensor(m, output, FIELD_BITS)
        sample = m[SAMPLE + output]
        if m[TRACKING]:
            index = tracking_index(m, output, sample - m[m[EXPECTED_AT] + output])
        else:
            index = lattice_bin(m, output, sample) & ((1 << bits) - 1)
        write_field(m, message, sensor(m, output, FIELD_START), bits, index)
    if m[TRACKING]:
        # The controller meets any fault in the same step, and it is the one to act on it.
        correct(m, message, 0)
    if m[RELOCK]:
        share = next_relock_bits(m)
        write_field(m, message, m[RELOCK_START], m[RELOCK], share)
    codeword = encode(m, message)
    copy(m, CODEWORD, codeword, m[CODE_WORDS])


class Observer:
    """An observer in an arena from `arena.load`. Write SAMPLE, call `step`, and send CODEWORD."""

    def __init__(self, memory: Words) -> None:
        self.memory = memory
        self.reset()

    def reset(self) -> None:
        """Return to the state at power-on."""
        start_observer(self.memory)

    def step(self) -> None:
        observe(self.memory)
