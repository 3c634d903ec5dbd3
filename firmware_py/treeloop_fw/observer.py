"""The observer: it quantises a sample and encodes it."""

from treeloop_fw.arena import clear, copy, wipe
from treeloop_fw.coding.encoder import encode
from treeloop_fw.coding.message import message_words
from treeloop_fw.kinds import quantise
from treeloop_fw.layout import config, state
from treeloop_fw.relative.estimator import start_filter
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
    quantise(m, message)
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
