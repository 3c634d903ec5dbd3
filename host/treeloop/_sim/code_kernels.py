"""The firmware's encoder and decoder with no plant, as kernels."""

from treeloop_fw.arena import wipe
from treeloop_fw.coding.decoder import IDLE, decode_piece
from treeloop_fw.coding.encoder import encode
from treeloop_fw.coding.history import file_step
from treeloop_fw.coding.message import message_words
from treeloop_fw.layout import config, state
from treeloop_fw.subset import Bytes, Words, kernel


@kernel
def decode_step(m: Words) -> int:
    """Take in CODEWORD and RECEIVED. Returns the delay, or window + 1 after a FAULT."""
    if m[state.FAULT] == 0:
        file_step(m)
        m[state.WORK] = m[config.BUDGET]
        fault = 0
        while fault == 0:
            fault = decode_piece(m)
        if fault == IDLE:
            return m[state.UNDECODED]
        m[state.FAULT] = fault
    return m[config.WINDOW] + 1


@kernel
def code_steps(
    sender: Words,
    receiver: Words,
    messages: Words,
    masks: Words,
    restarts: Bytes,
    delays: Words,
    steps: int,
) -> None:
    """Send a row of `messages` each step through a row of `masks`, and note the delay."""
    words = sender[config.CODE_WORDS]
    size = message_words(sender)
    for step in range(steps):
        if restarts[step]:
            wipe(sender)
            wipe(receiver)
        for word in range(size):
            sender[sender[config.MESSAGE_AT] + word] = messages[step * size + word]
        codeword = encode(sender, sender[config.MESSAGE_AT])
        for word in range(words):
            received = masks[step * words + word]
            receiver[state.RECEIVED + word] = received
            receiver[state.CODEWORD + word] = sender[codeword + word] & received
        delays[step] = decode_step(receiver)
