"""Why a loop of either kind cannot be put in whole counts, and what would help."""

import numpy as np

from treeloop._errors import InputError
from treeloop._scenario import Scenario


def round_up(value: float) -> float:
    """To three digits."""
    unit = 10.0 ** (np.floor(np.log10(value)) - 2)
    return float(f"{np.ceil(value / unit - 1e-9) * unit:.3g}")


def too_coarse_numbers(scenario: Scenario) -> InputError:
    if scenario.numbers.resolution:
        return scenario.error(
            "numbers.resolution",
            f"= {scenario.numbers.resolution} does not suit these bins: with rounding, a sample "
            "could wrap, or the start could overflow. Remove it to have it chosen.",
        )
    return scenario.error(
        "quantizer.step",
        "leaves no room for the rounding of 28-bit numbers that also hold the start and the loop's "
        "usual swings. Use a larger step, fewer bits or a smaller plant.initial_bound.",
    )


def too_fast(scenario: Scenario) -> InputError:
    growth = np.abs(np.linalg.eigvals(scenario.system.A)).max()
    return scenario.error(
        "plant.A",
        f"grows {growth:.3g} times in a step, and no filter can be computed for it. Sample faster.",
    )
