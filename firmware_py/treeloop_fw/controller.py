"""The controller: it decodes, estimates and acts, within a budget of work for each step.

Three copies of the state take part. The checkpoint follows the decoded messages. The forecast
carries a checkpoint to the present with the inputs that were applied. The estimate sets the input:
it is the last finished forecast, moved on once a step.
"""

from treeloop_fw.arena import clear, copy, wipe
from treeloop_fw.decoder import IDLE, PROOF_EQUATIONS, decode_piece, erase_open_steps
from treeloop_fw.estimator import advance, correct, expect, start_filter
from treeloop_fw.feedback import fall_back, feed_back
from treeloop_fw.history import file_step, record_of
from treeloop_fw.layout import (
    AWAKE,
    BINS_FIELD,
    BUDGET,
    CHECKPOINT_AT,
    CONTRADICTION,
    CURRENT,
    DELAY,
    DOUBT,
    ESTIMATE_AT,
    FAULT,
    FILTERING,
    FORECAST_AT,
    HISTORY_STEPS,
    INPUT,
    INPUT_FIELD,
    INPUTS,
    LOCKED,
    LOOP_DELAY,
    MESSAGE_FIELD,
    MOVED,
    NEXT_INPUT,
    NO_FAULT,
    OVERFLOW,
    OVERFLOWED,
    OVERRUN,
    PREVIEW_AT,
    PRICE_OF_FILTERING,
    PRICE_OF_FORECAST,
    RELOCK,
    SHARED_START,
    STATES,
    STEADY_STAGE,
    UNDECODED,
    UNFILTERED,
    UNOPENED,
    UNPREDICTED,
    UNREAD,
    UNUSED,
    WINDOW,
    WORK,
)
from treeloop_fw.lock import lose_lock, lose_thread
from treeloop_fw.relock import read_relock_bits
from treeloop_fw.subset import Words, kernel


@kernel
def start_controller(m: Words) -> None:
    wipe(m)
    start_filter(m, m[STEADY_STAGE])
    m[FILTERING] = m[SHARED_START]
    m[CURRENT] = m[SHARED_START]
    if m[RELOCK]:
        # The observer may have been running for long, and only spare equations can tell.
        m[DOUBT] = PROOF_EQUATIONS
        lose_thread(m)


@kernel
def control(m: Words) -> None:
    """Turn CODEWORD and the mask RECEIVED into INPUT, DELAY and LOCKED.

    On entry INPUT is what was really applied at the last step.
    """
    record = file_step(m)
    copy(m, record + m[INPUT_FIELD], INPUT, m[INPUTS])
    count_step(m)
    m[LOCKED] = m[CURRENT]
    m[OVERFLOWED] = 0
    advance(m, m[ESTIMATE_AT], INPUT)
    if m[LOOP_DELAY]:
        feed_back(m, m[ESTIMATE_AT], INPUT)
    drop_overflowed_estimate(m)

    catch_up(m)
    if m[CURRENT] and m[UNUSED] > m[WINDOW]:
        lose_lock(m, OVERRUN)
    if m[LOOP_DELAY] == 0:
        m[OVERFLOWED] = 0
        feed_back(m, m[ESTIMATE_AT], INPUT)
        drop_overflowed_estimate(m)

    if m[RELOCK] and m[DOUBT] > 0:
        m[LOCKED] = 0
    if m[LOCKED] == 0:
        fall_back(m, INPUT, record + m[INPUT_FIELD])
    if m[CURRENT]:
        m[DELAY] = m[UNUSED]
    elif m[UNDECODED] <= m[WINDOW]:
        m[DELAY] = m[UNDECODED]
    else:
        m[DELAY] = m[WINDOW] + 1


@kernel
def preview(m: Words) -> None:
    """Write to NEXT_INPUT what follows INPUT, for a loop with delay = 1 to apply on time.

    The next `control` gives the same, unless it finds a reason to give up the lock.
    """
    m[OVERFLOWED] = 0
    copy(m, m[PREVIEW_AT], m[ESTIMATE_AT], m[STATES])
    advance(m, m[PREVIEW_AT], INPUT)
    feed_back(m, m[PREVIEW_AT], NEXT_INPUT)
    if m[OVERFLOWED]:
        clear(m, NEXT_INPUT, m[INPUTS])
    if m[OVERFLOWED] or m[CURRENT] == 0 or m[DOUBT] > 0:
        fall_back(m, NEXT_INPUT, INPUT)


@kernel
def count_step(m: Words) -> None:
    """Add the new step to every stage's backlog."""
    m[UNFILTERED] += 1
    if m[CURRENT]:
        m[UNUSED] += 1
    if m[UNPREDICTED]:
        m[UNPREDICTED] += 1
    if m[RELOCK]:
        m[UNREAD] += 1
        if m[AWAKE] < m[HISTORY_STEPS] - 1:
            m[AWAKE] += 1
        if m[UNFILTERED] >= m[HISTORY_STEPS] or m[UNREAD] >= m[HISTORY_STEPS]:
            # The budget has let the history overtake a stage, so nothing in it can be trusted.
            lose_lock(m, OVERRUN)
            lose_lock(m, CONTRADICTION)
    elif m[UNFILTERED] >= m[HISTORY_STEPS]:
        # Lost for good and no longer decoding: only keep the counts from growing.
        m[UNFILTERED] -= 1
        m[UNDECODED] -= 1
        m[UNOPENED] -= 1


@kernel
def drop_overflowed_estimate(m: Words) -> None:
    if m[OVERFLOWED]:
        clear(m, m[ESTIMATE_AT], m[STATES])
        clear(m, INPUT, m[INPUTS])
        if m[CURRENT]:
            lose_lock(m, OVERFLOW)


@kernel
def catch_up(m: Words) -> None:
    """Work off the backlog until it or the budget is gone, the stage nearest the plant first."""
    m[WORK] = m[BUDGET]
    while m[WORK] > 0 and (m[RELOCK] or m[FILTERING]):
        if m[UNPREDICTED]:
            fault = forecast_step(m)
        elif m[RELOCK] and m[UNREAD] > m[UNFILTERED]:
            read_relock_bits(m)
            fault = NO_FAULT
        elif m[UNFILTERED] > m[UNDECODED]:
            fault = filter_step(m)
        else:
            fault = decode_piece(m)
        if fault == IDLE:
            start_forecast(m)
            if m[UNPREDICTED] == 0:
                break
        elif m[RELOCK] and fault == CONTRADICTION and m[DOUBT] <= 0:
            # Most likely one bit is wrong. If the past is, the next steps will disagree too.
            m[FAULT] = CONTRADICTION
            erase_open_steps(m)
        elif fault:
            lose_lock(m, fault)


@kernel
def filter_step(m: Words) -> int:
    """Bring the oldest decoded message into the checkpoint. Returns a fault."""
    m[WORK] -= m[PRICE_OF_FILTERING]
    m[UNFILTERED] -= 1
    if m[FILTERING] == 0:
        return NO_FAULT
    m[MOVED] = 1
    record = record_of(m, m[UNFILTERED])
    expect(m, record + m[INPUT_FIELD])
    return correct(m, record + m[MESSAGE_FIELD], record + m[BINS_FIELD])


@kernel
def start_forecast(m: Words) -> None:
    if m[MOVED] and m[UNFILTERED] <= m[WINDOW]:
        m[MOVED] = 0
        m[UNPREDICTED] = m[UNFILTERED]
        if m[UNPREDICTED]:
            copy(m, m[FORECAST_AT], m[CHECKPOINT_AT], m[STATES])
        else:
            adopt(m, m[CHECKPOINT_AT])


@kernel
def forecast_step(m: Words) -> int:
    """Carry the forecast one step nearer the present. Returns a fault."""
    m[WORK] -= m[PRICE_OF_FORECAST]
    m[UNPREDICTED] -= 1
    m[OVERFLOWED] = 0
    advance(m, m[FORECAST_AT], record_of(m, m[UNPREDICTED]) + m[INPUT_FIELD])
    if m[OVERFLOWED]:
        return OVERFLOW
    if m[UNPREDICTED] == 0:
        adopt(m, m[FORECAST_AT])
    return NO_FAULT


@kernel
def adopt(m: Words, state: int) -> None:
    """Make the checkpoint, carried to the present as `state`, the estimate."""
    copy(m, m[ESTIMATE_AT], state, m[STATES])
    m[UNUSED] = m[UNFILTERED]
    m[CURRENT] = 1


class Controller:
    """A controller in an arena from `arena.load`.

    Write CODEWORD and RECEIVED, call `step`, and apply INPUT. LOCKED says whether that came from
    a trusted estimate, and FAULT why the lock was last lost.
    """

    def __init__(self, memory: Words) -> None:
        self.memory = memory
        self.reset()

    def reset(self) -> None:
        """Return to the state at power-on."""
        start_controller(self.memory)

    def step(self) -> None:
        control(self.memory)
