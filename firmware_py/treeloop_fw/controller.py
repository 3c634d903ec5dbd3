"""The controller: it decodes, estimates and acts, within a budget of work for each step.

Three copies of the state take part. The checkpoint follows the decoded messages. The forecast
carries a checkpoint to the present with the inputs that were applied. The estimate sets the input:
it is the last finished forecast, moved on once a step.

With the paper's quantisers a sample can be read only after all before it, so the forecast is
blind. With absolute samples it also takes in those that are known out of turn.
"""

from treeloop_fw import fault
from treeloop_fw.arena import clear, copy, wipe
from treeloop_fw.coding.decoder import IDLE, PROOF_EQUATIONS, decode_piece, erase_open_steps
from treeloop_fw.coding.history import file_step, record_of
from treeloop_fw.control.estimator import advance, correct, expect, start_filter
from treeloop_fw.control.feedback import fall_back, feed_back, make_safe
from treeloop_fw.control.gap_filter import LOST, POWER_ON, filter_samples, forget, oldest_sample
from treeloop_fw.control.known_samples import find_samples, start_decoding
from treeloop_fw.layout import config, rows, state
from treeloop_fw.locking.lock import lose_lock, lose_thread
from treeloop_fw.locking.snapshot_reader import read_relock_bits
from treeloop_fw.subset import Words, kernel


@kernel
def start_controller(m: Words) -> None:
    wipe(m)
    if m[config.ABSOLUTE]:
        make_safe(m, state.INPUT)
        forget(m, m[config.CHECKPOINT_AT], POWER_ON, fault.NONE)
        start_decoding(m)
        return
    start_filter(m, m[config.STEADY_STAGE])
    m[state.FILTERING] = m[config.SHARED_START]
    m[state.CURRENT] = m[config.SHARED_START]
    if m[config.RELOCK]:
        # The observer may have been running for long, and only spare equations can tell.
        m[state.DOUBT] = PROOF_EQUATIONS
        lose_thread(m)


@kernel
def control(m: Words) -> None:
    """Turn CODEWORD and the mask RECEIVED into INPUT, DELAY and LOCKED.

    On entry INPUT is what was really applied at the last step.
    """
    record = file_step(m)
    copy(m, record + m[config.INPUT_FIELD], state.INPUT, m[config.INPUTS])
    count_step(m)
    m[state.LOCKED] = m[state.CURRENT]
    m[state.OVERFLOWED] = 0
    advance(m, m[config.ESTIMATE_AT], state.INPUT)
    if m[config.LOOP_DELAY]:
        feed_back(m, m[config.ESTIMATE_AT], state.INPUT)
    drop_overflowed_estimate(m)

    catch_up(m)
    if m[state.CURRENT] and m[state.UNUSED] > m[config.PATIENCE]:
        if m[config.ABSOLUTE]:
            lose_lock(m, fault.STALE)
        else:
            lose_lock(m, fault.OVERRUN)
    if m[config.LOOP_DELAY] == 0:
        if m[config.ABSOLUTE]:
            m[state.LOCKED] = m[state.CURRENT]
        m[state.OVERFLOWED] = 0
        feed_back(m, m[config.ESTIMATE_AT], state.INPUT)
        drop_overflowed_estimate(m)

    if m[config.RELOCK] and m[state.DOUBT] > 0:
        m[state.LOCKED] = 0
    if m[state.LOCKED] == 0:
        fall_back(m, state.INPUT, record + m[config.INPUT_FIELD])
    if m[config.ABSOLUTE] or m[state.CURRENT]:
        m[state.DELAY] = m[state.UNUSED]
    elif m[state.UNDECODED] <= m[config.WINDOW]:
        m[state.DELAY] = m[state.UNDECODED]
    else:
        m[state.DELAY] = m[config.WINDOW] + 1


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
def count_step(m: Words) -> None:
    """Add the new step to every stage's backlog."""
    m[state.UNFILTERED] += 1
    if m[state.CURRENT] or (m[config.ABSOLUTE] and m[state.UNUSED] <= m[config.PATIENCE]):
        m[state.UNUSED] += 1
    if m[state.UNPREDICTED]:
        m[state.UNPREDICTED] += 1
    if m[config.RELOCK]:
        m[state.UNREAD] += 1
        if m[state.AWAKE] < m[config.HISTORY_STEPS] - 1:
            m[state.AWAKE] += 1
        if (
            m[state.UNFILTERED] >= m[config.HISTORY_STEPS]
            or m[state.UNREAD] >= m[config.HISTORY_STEPS]
        ):
            # The budget has let the history overtake a stage, so nothing in it can be trusted.
            lose_lock(m, fault.OVERRUN)
            lose_lock(m, fault.CONTRADICTION)
    elif m[config.ABSOLUTE] and m[state.UNFILTERED] >= m[config.HISTORY_STEPS]:
        lose_lock(m, fault.OVERRUN)
        forget(m, m[config.CHECKPOINT_AT], LOST, fault.OVERRUN)
        start_decoding(m)
        m[state.UNFILTERED] = 0
    elif m[state.UNFILTERED] >= m[config.HISTORY_STEPS]:
        # Lost for good and no longer decoding: only keep the counts from growing.
        m[state.UNFILTERED] -= 1
        m[state.UNDECODED] -= 1
        m[state.UNOPENED] -= 1


@kernel
def drop_overflowed_estimate(m: Words) -> None:
    if m[state.OVERFLOWED]:
        clear(m, m[config.ESTIMATE_AT], m[config.STATES])
        make_safe(m, state.INPUT)
        if m[state.CURRENT]:
            lose_lock(m, fault.OVERFLOW)


@kernel
def catch_up(m: Words) -> None:
    """Work off the backlog until it or the budget is gone, the stage nearest the plant first."""
    m[state.WORK] = m[config.BUDGET]
    while m[state.WORK] > 0 and (m[config.REJOINS] or m[state.FILTERING]):
        if m[state.UNPREDICTED]:
            cause = forecast_step(m)
        elif m[config.RELOCK] and m[state.UNREAD] > m[state.UNFILTERED]:
            read_relock_bits(m)
            cause = fault.NONE
        elif m[state.UNFILTERED] > m[state.UNDECODED]:
            cause = filter_step(m)
        elif m[config.ABSOLUTE]:
            cause = find_samples(m)
        else:
            cause = decode_piece(m)
        if cause == IDLE:
            start_forecast(m)
            if m[state.UNPREDICTED] == 0:
                break
        elif m[config.RELOCK] and cause == fault.CONTRADICTION and m[state.DOUBT] <= 0:
            # Most likely one bit is wrong. If the past is, the next steps will disagree too.
            m[state.FAULT] = fault.CONTRADICTION
            erase_open_steps(m)
        elif cause:
            lose_lock(m, cause)


@kernel
def filter_step(m: Words) -> int:
    """Bring the oldest decoded message into the checkpoint. Returns a fault."""
    m[state.WORK] -= m[config.PRICE_OF_FILTERING]
    m[state.UNFILTERED] -= 1
    if m[config.ABSOLUTE]:
        filter_samples(m, m[config.CHECKPOINT_AT], record_of(m, m[state.UNFILTERED]))
        return fault.NONE
    if m[state.FILTERING] == 0:
        return fault.NONE
    m[state.MOVED] = 1
    record = record_of(m, m[state.UNFILTERED])
    expect(m, record + m[config.INPUT_FIELD])
    return correct(m, record + m[config.MESSAGE_FIELD], record + m[config.BINS_FIELD])


@kernel
def start_forecast(m: Words) -> None:
    if m[state.MOVED] and m[state.UNFILTERED] <= m[config.WINDOW]:
        m[state.MOVED] = 0
        m[state.UNPREDICTED] = m[state.UNFILTERED]
        if m[state.UNPREDICTED]:
            words = m[config.STATES]
            if m[config.ABSOLUTE]:
                words = m[config.NOTES_FIELD] + rows.AGES + m[config.OUTPUTS]
            copy(m, m[config.FORECAST_AT], m[config.CHECKPOINT_AT], words)
        else:
            adopt(m, m[config.CHECKPOINT_AT])


@kernel
def forecast_step(m: Words) -> int:
    """Carry the forecast one step nearer the present. Returns a fault."""
    m[state.WORK] -= m[config.PRICE_OF_FORECAST]
    m[state.UNPREDICTED] -= 1
    record = record_of(m, m[state.UNPREDICTED])
    if m[config.ABSOLUTE]:
        filter_samples(m, m[config.FORECAST_AT], record)
    else:
        m[state.OVERFLOWED] = 0
        advance(m, m[config.FORECAST_AT], record + m[config.INPUT_FIELD])
        if m[state.OVERFLOWED]:
            return fault.OVERFLOW
    if m[state.UNPREDICTED] == 0:
        adopt(m, m[config.FORECAST_AT])
    return fault.NONE


@kernel
def adopt(m: Words, vector: int) -> None:
    """Make the checkpoint, carried to the present as `vector`, the estimate."""
    copy(m, m[config.ESTIMATE_AT], vector, m[config.STATES])
    if m[config.ABSOLUTE] == 0:
        m[state.UNUSED] = m[state.UNFILTERED]
        m[state.CURRENT] = 1
        return
    oldest = oldest_sample(m, vector)
    trouble = m[vector + m[config.NOTES_FIELD] + rows.TROUBLE]
    if oldest <= m[config.PATIENCE]:
        m[state.UNUSED] = oldest
        m[state.CURRENT] = 1
        m[state.FILTERING] = 1
    elif trouble:
        lose_lock(m, trouble)
    else:
        lose_lock(m, fault.STALE)


class Controller:
    """A controller in an arena from `arena.load`.

    Write CODEWORD, RECEIVED and any SETPOINT, call `step`, and apply INPUT. LOCKED says whether
    that came from a trusted estimate, and FAULT why the lock was last lost.
    """

    def __init__(self, memory: Words) -> None:
        self.memory = memory
        self.reset()

    def reset(self) -> None:
        """Return to the state at power-on."""
        start_controller(self.memory)

    def step(self) -> None:
        control(self.memory)
