"""The observer: it quantises a sample and encodes it."""

from treeloop_fw.arena import clear, copy, wipe
from treeloop_fw.coding.encoder import encode
from treeloop_fw.coding.message import message_words, write_field
from treeloop_fw.control.estimator import correct, expect, start_filter
from treeloop_fw.control.quantizer import absolute_index, lattice_bin, sensor, tracking_index
from treeloop_fw.layout import config, rows, state
from treeloop_fw.locking.snapshot_writer import next_relock_bits
from treeloop_fw.subset import Words, kernel


@kernel
def start_observer(m: Words) -> None:
    wipe(m)
    if m[config.TRACKING]:
        start_filter(m, m[config.STEADY_STAGE])


@kernel
def observe(m: Words) -> None:
    """Turn SAMPLE into CODEWORD. Under tracking, INPUT is what was applied at the last step."""
    message = m[config.MESSAGE_AT]
    clear(m, message, message_words(m))
    if m[config.TRACKING]:
        expect(m, state.INPUT)
    for output in range(m[config.OUTPUTS]):
        bits = sensor(m, output, rows.FIELD_BITS)
        sample = m[state.SAMPLE + output]
        if m[config.TRACKING]:
            index = tracking_index(m, output, sample - m[m[config.EXPECTED_AT] + output])
        elif m[config.ABSOLUTE]:
            index = absolute_index(m, output, sample)
        else:
            index = lattice_bin(m, output, sample) & ((1 << bits) - 1)
        write_field(m, message, sensor(m, output, rows.FIELD_START), bits, index)
    if m[config.TRACKING]:
        # The controller meets any fault in the same step, and it is the one to act on it.
        correct(m, message, 0)
    if m[config.RELOCK]:
        share = next_relock_bits(m)
        write_field(m, message, m[config.RELOCK_START], m[config.RELOCK], share)
    codeword = encode(m, message)
    copy(m, state.CODEWORD, codeword, m[config.CODE_WORDS])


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
