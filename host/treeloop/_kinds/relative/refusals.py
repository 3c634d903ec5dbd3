"""Why a quantiser and an estimator cannot work together, and what would."""

import numpy as np

from treeloop._arena.refusals import round_up
from treeloop._arrays import Floats
from treeloop._errors import InputError
from treeloop._estimation.fit import (
    MAX_USEFUL_BITS,
    filter_for_bins,
    given_gain,
    is_tracking,
    usable_bins,
)
from treeloop._estimation.model import Filter, Model
from treeloop._estimation.reach import worst_innovation
from treeloop._scenario import Scenario

# Room in a suggested step for rounding, and for the gain that follows the step.
_SPARE = 1.06


def _bits(scenario: Scenario) -> Floats:
    return np.array(scenario.quantizer.bits, dtype=float)


def _finest(scenario: Scenario, model: Model, bits: Floats) -> Filter | None:
    bins = usable_bins(bits, is_tracking(scenario)) / _SPARE
    return filter_for_bins(model, str(scenario.estimator.kind), bins, given_gain(scenario, model))


def too_fine_step(scenario: Scenario, model: Model, fit: Filter, reach: Floats) -> InputError:
    bits, tracking, units = _bits(scenario), is_tracking(scenario), model.output_units
    covered = usable_bins(bits, tracking) * fit.widths / 2
    output = int(np.argmax(reach / covered))
    needed = int(np.ceil(np.log2(_SPARE * 2 * reach[output] / fit.widths[output] + (not tracking))))
    ways = [f"{needed} bits"] * (needed <= MAX_USEFUL_BITS)
    if (finest := _finest(scenario, model, bits)) is not None:
        steps = finest.widths * np.maximum(1, reach / fit.reach * (_SPARE * reach / covered > 1))
        steps = np.maximum(steps, fit.widths) * units
        shown = [round_up(step) for step in steps]
        ways.insert(0, f"step = {shown if len(shown) > 1 else shown[0]}")
    advice = f"Use {' or '.join(ways)}, or remove" if ways else "Remove"
    start = " If the start is the cause, set code.relock = true." * bool(model.x0.any())
    return scenario.error(
        f"quantizer.step[{output}]" if model.outputs > 1 else "quantizer.step",
        f"= {fit.widths[output] * units[output]:g} is too fine for {bits[output]:.0f} bits: the "
        f"innovation can reach {reach[output] * units[output]:.3g}, and the bins cover "
        f"{covered[output] * units[output]:.3g} before they wrap. {advice} the step and run "
        f"`treeloop design`.{start}",
    )


def too_few_bits(scenario: Scenario, model: Model) -> InputError:
    gain = given_gain(scenario, model)
    if gain is not None and worst_innovation(model, gain) is None:
        return scenario.error(
            "estimator.gain",
            "leaves the estimate's error growing: A (I - L C) is not stable. Correct it, or "
            "remove it to get the Kalman gain.",
        )
    bits, kind = _bits(scenario), scenario.estimator.kind
    more = (extra for extra in range(MAX_USEFUL_BITS) if _finest(scenario, model, bits + extra))
    extra = next(more, None)
    if extra is None:
        advice = "No number of bits helps: use another estimator, or sample faster."
    elif extra == 0:
        advice = "Remove quantizer.step, and run `treeloop design`."
    else:
        advice = f"Use {(bits + extra).sum():.0f} bits for the samples, or sample faster."
    return scenario.error(
        "code.k",
        f"leaves {bits.sum():.0f} bits for the samples, too few for the {kind} filter: its "
        f"uncertainty grows faster than they shrink it. {advice}",
    )
