"""The ways to cut a step into packets that a serial line has time for."""

from treeloop._scenario import Scenario
from treeloop._scenario.airtime import largest_payload

_MOST_PACKETS = 4


def packings(scenario: Scenario) -> list[Scenario]:
    """The scenario with `code.n` and `channel.packet_bits` set in each way worth a design."""
    channel, dt, outputs = scenario.channel, scenario.plant.dt or 0, scenario.system.outputs
    sizes = [(scenario.code.n, channel.packet_bits)]
    # Bursts and traces are counted in packets, so only independent losses leave their number free.
    if "packet_bits" not in channel.model_fields_set and channel.kind == "bec":
        for count in range(1, _MOST_PACKETS + 1):
            most = largest_payload(channel, dt, count)
            # A shorter packet is less often damaged, and takes the boards less time.
            payloads = {most, min(most, 2 * outputs)}
            sizes += [(8 * size * count, 8 * size) for size in sorted(payloads) if size > 0]
    return [
        scenario.replace({"code.n": n, "channel.packet_bits": bits})
        for n, bits in dict.fromkeys(sizes)
    ]
