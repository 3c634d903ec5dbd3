"""The stages of a step with the paper's samples. kinds.py says what each is for.

A sample can be read only after all before it. So the checkpoint follows the decoded messages in
turn, and the forecast crosses the rest with the inputs alone. A gap in the messages costs the lock,
which only a snapshot can bring back.
"""

from treeloop_fw import fault
from treeloop_fw.arena import copy
from treeloop_fw.coding.decoder import IDLE, PROOF_EQUATIONS, decode_piece, erase_open_steps, rejoin
from treeloop_fw.coding.history import record_of
from treeloop_fw.coding.message import sensor, write_field
from treeloop_fw.control.fixed import advance
from treeloop_fw.control.lock import lose_lock
from treeloop_fw.layout import config, rows, state
from treeloop_fw.relative.estimator import correct, expect, start_filter
from treeloop_fw.relative.relative_bins import lattice_bin, tracking_index
from treeloop_fw.relative.snapshot_reader import read_relock_bits, skip_to_next_flag
from treeloop_fw.relative.snapshot_writer import next_relock_bits
from treeloop_fw.subset import Words, kernel


@kernel
def quantise_relative(m: Words, message: int) -> None:
    """Under tracking the observer runs the controller's filter, from the last step's INPUT."""
    if m[config.TRACKING]:
        expect(m, state.INPUT)
    for output in range(m[config.OUTPUTS]):
        bits = sensor(m, output, rows.FIELD_BITS)
        sample = m[state.SAMPLE + output]
        if m[config.TRACKING]:
            index = tracking_index(m, output, sample - m[m[config.EXPECTED_AT] + output])
        else:
            index = lattice_bin(m, output, sample) & ((1 << bits) - 1)
        write_field(m, message, sensor(m, output, rows.FIELD_START), bits, index)
    if m[config.TRACKING]:
        # The controller meets any fault in the same step, and it is the one to act on it.
        correct(m, message, 0)
    if m[config.RELOCK]:
        share = next_relock_bits(m)
        write_field(m, message, m[config.RELOCK_START], m[config.RELOCK], share)


@kernel
def start_relative(m: Words) -> None:
    start_filter(m, m[config.STEADY_STAGE])
    m[state.FILTERING] = m[config.SHARED_START]
    m[state.CURRENT] = m[config.SHARED_START]
    if m[config.RELOCK]:
        # The observer may have been running for long, and only spare equations can tell.
        m[state.DOUBT] = PROOF_EQUATIONS
        skip_to_next_flag(m)


@kernel
def admit_relative(m: Words) -> None:
    if m[state.CURRENT]:
        m[state.UNUSED] += 1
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
            answer_fault(m, fault.CONTRADICTION)
    elif m[state.UNFILTERED] >= m[config.HISTORY_STEPS]:
        # Lost for good and no longer decoding: only keep the counts from growing.
        m[state.UNFILTERED] -= 1
        m[state.UNDECODED] -= 1
        m[state.UNOPENED] -= 1


@kernel
def catch_up_relative(m: Words) -> None:
    while m[state.WORK] > 0 and (m[config.RELOCK] or m[state.FILTERING]):
        if m[state.UNPREDICTED]:
            cause = forecast_step(m)
        elif m[config.RELOCK] and m[state.UNREAD] > m[state.UNFILTERED]:
            read_relock_bits(m)
            cause = fault.NONE
        elif m[state.UNFILTERED] > m[state.UNDECODED]:
            cause = filter_step(m)
        else:
            cause = decode_piece(m)
        if cause == IDLE:
            begin_blind_forecast(m)
            if m[state.UNPREDICTED] == 0:
                break
        elif m[config.RELOCK] and cause == fault.CONTRADICTION and m[state.DOUBT] <= 0:
            # Most likely one bit is wrong. If the past is, the next steps will disagree too.
            m[state.FAULT] = fault.CONTRADICTION
            erase_open_steps(m)
        elif cause:
            answer_fault(m, cause)
    if m[state.CURRENT] and m[state.UNUSED] > m[config.PATIENCE]:
        lose_lock(m, fault.OVERRUN)


@kernel
def relative_delay(m: Words) -> int:
    if m[state.CURRENT]:
        return m[state.UNUSED]
    if m[state.UNDECODED] <= m[config.WINDOW]:
        return m[state.UNDECODED]
    return m[config.WINDOW] + 1


@kernel
def answer_fault(m: Words, cause: int) -> None:
    lose_lock(m, cause)
    if m[config.RELOCK] and cause == fault.CONTRADICTION:
        rejoin(m)
    if cause == fault.CONTRADICTION or cause == fault.LEFT_WINDOW:
        skip_to_next_flag(m)


@kernel
def filter_step(m: Words) -> int:
    """Bring the oldest decoded message into the checkpoint. Returns a fault."""
    m[state.WORK] -= m[config.PRICE_OF_FILTERING]
    m[state.UNFILTERED] -= 1
    if m[state.FILTERING] == 0:
        return fault.NONE
    m[state.MOVED] = 1
    record = record_of(m, m[state.UNFILTERED])
    expect(m, record + m[config.INPUT_FIELD])
    return correct(m, record + m[config.MESSAGE_FIELD], record + m[config.BINS_FIELD])


@kernel
def begin_blind_forecast(m: Words) -> None:
    if m[state.MOVED] and m[state.UNFILTERED] <= m[config.WINDOW]:
        m[state.MOVED] = 0
        m[state.UNPREDICTED] = m[state.UNFILTERED]
        if m[state.UNPREDICTED]:
            copy(m, m[config.FORECAST_AT], m[config.CHECKPOINT_AT], m[config.STATES])
        else:
            adopt(m, m[config.CHECKPOINT_AT])


@kernel
def forecast_step(m: Words) -> int:
    """Carry the forecast one step nearer the present. Returns a fault."""
    m[state.WORK] -= m[config.PRICE_OF_FORECAST]
    m[state.UNPREDICTED] -= 1
    m[state.OVERFLOWED] = 0
    advance(m, m[config.FORECAST_AT], record_of(m, m[state.UNPREDICTED]) + m[config.INPUT_FIELD])
    if m[state.OVERFLOWED]:
        return fault.OVERFLOW
    if m[state.UNPREDICTED] == 0:
        adopt(m, m[config.FORECAST_AT])
    return fault.NONE


@kernel
def adopt(m: Words, vector: int) -> None:
    """Make a state of the present the estimate."""
    copy(m, m[config.ESTIMATE_AT], vector, m[config.STATES])
    m[state.UNUSED] = m[state.UNFILTERED]
    m[state.CURRENT] = 1
