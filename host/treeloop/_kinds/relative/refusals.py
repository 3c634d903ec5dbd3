"""Why a quantiser and an estimator cannot work together, and what would."""

import numpy as np

from treeloop._arena.refusals import round_up
from treeloop._arrays import Floats
from treeloop._errors import InputError
from treeloop._estimation.model import Filter, Model
from treeloop._kinds.relative.fit import MAX_USEFUL_BITS, Fitting, filter_for_bins, is_tracking
from treeloop._kinds.relative.reach import worst_innovation

# Room in a suggested step for rounding, and for the gain that follows the step.
_SPARE = 1.06


def _finest(fitting: Fitting, model: Model, bits: Floats) -> Filter | None:
    return filter_for_bins(model, fitting.estimator, fitting.bins(bits) / _SPARE, fitting.gain)


def too_fine_step(fitting: Fitting, model: Model, fit: Filter, reach: Floats) -> InputError:
    scenario, units = fitting.scenario, model.output_units
    bits, tracking = np.array(scenario.quantizer.bits), is_tracking(scenario)
    covered = fitting.bins(bits) * fit.widths / 2
    output = int(np.argmax(reach / covered))
    needed = int(np.ceil(np.log2(_SPARE * 2 * reach[output] / fit.widths[output] + (not tracking))))
    ways = [f"{needed} bits"] * (needed <= MAX_USEFUL_BITS)
    if (finest := _finest(fitting, model, bits)) is not None:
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


def too_few_bits(fitting: Fitting, model: Model) -> InputError:
    scenario, gain = fitting.scenario, fitting.gain
    if gain is not None and worst_innovation(model, gain) is None:
        return scenario.error(
            "estimator.gain",
            "leaves the estimate's error growing: A (I - L C) is not stable. Correct it, or "
            "remove it to get the Kalman gain.",
        )
    bits, kind = np.array(scenario.quantizer.bits), scenario.estimator.kind
    more = (extra for extra in range(MAX_USEFUL_BITS) if _finest(fitting, model, bits + extra))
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
