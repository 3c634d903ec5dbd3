"""The controller: it decodes, estimates and acts, within a budget of work for each step.

Three copies of the state take part. The checkpoint follows the decoded messages. The forecast
carries a checkpoint to the present with the inputs that were applied. The estimate sets the input:
it is the last finished forecast, moved on once a step.

Each kind of sample has its own `start`, `admit`, `catch_up` and `delay_of`, in
absolute/absolute_step.py or relative/relative_step.py. Packets of earlier steps are filed between
two steps, by coding/late.py.
"""

from treeloop_fw import fault
from treeloop_fw.arena import clear, copy, wipe
from treeloop_fw.coding.history import file_step
from treeloop_fw.control.feedback import fall_back, feed_back, make_safe
from treeloop_fw.control.fixed import advance
from treeloop_fw.control.lock import lose_lock
from treeloop_fw.kinds import admit, catch_up, delay_of, start
from treeloop_fw.layout import config, state
from treeloop_fw.subset import Words, kernel


@kernel
def start_controller(m: Words) -> None:
    wipe(m)
    start(m)


@kernel
def control(m: Words) -> None:
    """Turn CODEWORD and the mask RECEIVED into INPUT, DELAY and LOCKED.

    On entry INPUT is what was really applied at the last step.
    """
    record = file_inputs_and_bits(m)
    admit(m, record)
    predict(m)
    m[state.WORK] = m[config.BUDGET]
    catch_up(m)
    act(m, record)
    delay = delay_of(m)  # a call is not inlined where a buffer takes its value
    m[state.DELAY] = delay


@kernel
def file_inputs_and_bits(m: Words) -> int:
    record = file_step(m)
    copy(m, record + m[config.INPUT_FIELD], state.INPUT, m[config.INPUTS])
    m[state.UNFILTERED] += 1
    if m[state.UNPREDICTED]:
        m[state.UNPREDICTED] += 1
    return record


@kernel
def predict(m: Words) -> None:
    """Move the estimate on. With delay = 1 that sets the input, before this step's bits count."""
    m[state.LOCKED] = m[state.CURRENT]
    m[state.OVERFLOWED] = 0
    advance(m, m[config.ESTIMATE_AT], state.INPUT)
    if m[config.LOOP_DELAY]:
        feed_back(m, m[config.ESTIMATE_AT], state.INPUT)
    drop_overflowed_estimate(m)


@kernel
def act(m: Words, record: int) -> None:
    """With delay = 0, set the input now. Without the lock, fall back."""
    if m[config.LOOP_DELAY] == 0:
        m[state.OVERFLOWED] = 0
        feed_back(m, m[config.ESTIMATE_AT], state.INPUT)
        drop_overflowed_estimate(m)
    if m[config.RELOCK] and m[state.DOUBT] > 0:
        m[state.LOCKED] = 0
    if m[state.LOCKED] == 0:
        fall_back(m, state.INPUT, record + m[config.INPUT_FIELD])


@kernel
def preview(m: Words) -> int:
    """Write to NEXT_INPUT what follows INPUT, for a loop with delay = 1 to apply on time.

    Returns whether that is under lock. The next `control` gives the same, unless it finds a
    reason to give up the lock.
    """
    m[state.OVERFLOWED] = 0
    copy(m, m[config.PREVIEW_AT], m[config.ESTIMATE_AT], m[config.STATES])
    advance(m, m[config.PREVIEW_AT], state.INPUT)
    feed_back(m, m[config.PREVIEW_AT], state.NEXT_INPUT)
    if m[state.OVERFLOWED]:
        make_safe(m, state.NEXT_INPUT)
    if m[state.OVERFLOWED] or m[state.CURRENT] == 0 or (m[config.RELOCK] and m[state.DOUBT] > 0):
        fall_back(m, state.NEXT_INPUT, state.INPUT)
        return 0
    return 1


@kernel
def drop_overflowed_estimate(m: Words) -> None:
    if m[state.OVERFLOWED]:
        clear(m, m[config.ESTIMATE_AT], m[config.STATES])
        make_safe(m, state.INPUT)
        if m[state.CURRENT]:
            lose_lock(m, fault.OVERFLOW)


class Controller:
    """A controller in an arena from `arena.load`.

    Write CODEWORD, RECEIVED, any SETPOINT and any local SAMPLE, call `step`, and apply INPUT.
    LOCKED says whether that came from a trusted estimate, and FAULT why the lock was last lost.
    """

    def __init__(self, memory: Words) -> None:
        self.memory = memory
        self.reset()

    def reset(self) -> None:
        """Return to the state at power-on."""
        start_controller(self.memory)

    def step(self) -> None:
        control(self.memory)
