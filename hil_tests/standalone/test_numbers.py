"""Bits and counts come through exactly, and within the ints of a 32-bit board."""

import random
from array import array

import pytest

from benchmarks.harness import plain_package
from hil_tests.standalone.bench import absolute, keyed, late, lean, relocking, shared_start
from hil_tests.wasm import run_on_32_bits
from treeloop._boards.bundle import write_files
from treeloop_fw.arena import unit_and_trim
from treeloop_fw.control.fixed import LARGEST
from treeloop_fw.layout import config, state
from treeloop_fw.radio import header, packets
from treeloop_fw.radio.lean import read_label, read_payload
from treeloop_fw.scale import actuator_scale, sensor_scale


@pytest.mark.parametrize("n", [1, 30, 31, 77, 256])
@pytest.mark.parametrize("packet_bits", [1, 7, 8, 29, 30, 31, 61, 128, 256])
@pytest.mark.parametrize("packet_format", ["frames", "lean", "keyed"])
def test_each_piece_carries_exactly_its_bits(n, packet_bits, packet_format):
    m = array("i", [0] * config.FIRST_TABLE)
    m[config.CODED_BITS], m[config.PACKET_BITS] = n, packet_bits
    m[config.LEAN], m[config.KEYED] = packet_format != "frames", packet_format == "keyed"
    codeword = random.Random(n).getrandbits(n)
    for word in range(state.MAX_CODE_WORDS):
        m[state.CODEWORD + word] = codeword >> 30 * word & 2**30 - 1
    sender, parser = (packets.new_end(m, 2**29 - 1, bytes(16)) for _ in range(2))
    sender[header.BOOT], sender[header.STEP] = 2**18 - 1, 2**24 - 1
    packet = bytearray(packets.longest_packet(m))
    for piece in range(min(packets.piece_count(m), 16 if m[config.LEAN] else n)):
        size = packets.seal_piece(sender, m, packet, piece)
        if m[config.LEAN]:
            assert size == -(-packet_bits // 8) + 4 + 4 * m[config.KEYED]
            parser[header.PACKET : header.PACKET + size] = array("i", list(packet))
            parser[header.PIECE] = 2 * (read_label(parser, m) >> (24 if m[config.KEYED] else 17))
            read_payload(parser, m)
        else:
            assert packets.next_frame(parser, packet, 0, size) == size
        slot = array("i", [0] * 2 * -(-n // 30))
        assert packets.unpack_piece(parser, m, slot, 0) == 1
        assert packets.unpack_piece(parser, m, slot, 0) == 0
        bits, mask = (sum(w << 30 * i for i, w in enumerate(slot[odd::2])) for odd in (0, 1))
        assert mask == (2**packet_bits - 1 << piece * packet_bits) & 2**n - 1
        assert bits == codeword & mask


@pytest.mark.parametrize("gain", [1e-6, -0.003, 0.49, 1, -1.7, 300.3, 16383.9, -70000.5, 5e6])
def test_scales_match_floating_point_and_saturate(gain):
    m, rng = shared_start().memory("controller"), random.Random(1)
    sample = sensor_scale(m, 1, gain * unit_and_trim(m, 1)[0], zero=2048)
    setting = actuator_scale(m, 0, unit_and_trim(m, 2)[0] / gain, low=1000, high=65535, zero=30000)
    for value in [rng.choice([-1, 1]) * rng.getrandbits(rng.randint(1, 28)) for _ in range(500)]:
        exact = max(-LARGEST, min(gain * value, LARGEST))
        assert abs(sample(value + 2048) - exact) <= 0.51 + 4e-5 * abs(exact)
        assert abs(setting(value) - max(1000, min(30000 + gain * value, 65535))) <= 2


@pytest.mark.parametrize(
    "bad",
    [
        lambda m: sensor_scale(m, 2, 1e-4),
        lambda m: sensor_scale(m, 0, 0),
        lambda m: sensor_scale(m, 0, float("nan")),
        lambda m: actuator_scale(m, 1, 1e-4, 0, 100),
        lambda m: actuator_scale(m, 0, 0, 0, 100),
        lambda m: actuator_scale(m, 0, 1e-4, 100, 0),
    ],
)
def test_impossible_scale_is_refused(bad):
    with pytest.raises(ValueError, match="treeloop: "):
        bad(shared_start().memory("controller"))


LOOPBACK = """
import micropython, sys
sys.path.insert(0, "/input")
from treeloop_fw.arena import load
from treeloop_fw.scale import actuator_scale, sensor_scale
from treeloop_fw.standalone import ControllerLoop, ObserverLoop

class World:
    def __init__(self):
        self.now = 0
        self.buffer = bytearray(256)
        self.size = self.locked = self.next = self.steps = 0
        self.boot = 262000
    key = bytes(range(240, 256))
    def next_boot(self):
        self.boot += 1
        return self.boot
    def ticks_us(self): return self.now
    def ticks_diff(self, new, old): return new - old
    def ticks_add(self, ticks, delta): return ticks + delta
    def sleep_us(self, duration):
        self.now += duration
        if self.now >= self.next:
            self.next += 19900
            observer.run(1)
    def send(self, packet):
        for byte in packet:
            self.buffer[self.size] = byte
            self.size += 1
    def receive(self):
        size, self.size = self.size, 0
        return size

def sense(samples):
    samples[0] = scales[0](world.now & 7)
    for scale in scales:
        for value in (268435455, -268435455, 16383, -54321):
            scale(value)

def drive(inputs, locked):
    inputs[0] = 0
    world.locked += locked
    world.steps += 1
    if world.steps == 40:
        begin_stream()

world = World()
tables = load("/input/controller.bin")
scales = [sensor_scale(tables, 0, gain) for gain in (1e-5, -1e-9, 1e-7, 0.7)]
scales += [actuator_scale(tables, 0, gain, -65535, 65535) for gain in (1e-9, 1e-4, 1.0)]
observer = ObserverLoop(load("/input/observer.bin"), world, sense, clock=world, keystore=world)
controller = ControllerLoop(tables, world, drive, lambda: None, clock=world, keystore=world)
begin_stream, observer._begin = observer._begin, lambda: None
begin_stream()
micropython.heap_lock()
controller.run(80)
micropython.heap_unlock()
print(sys.maxsize, world.locked, controller.report()["joins"])
"""


@pytest.mark.parametrize("make", [relocking, absolute, lean, keyed, late])
@pytest.mark.exhaustive
def test_steps_and_scales_allocate_nothing_on_32_bits(tmp_path, make):
    sources = plain_package(["treeloop_fw.standalone", "treeloop_fw.scale"])
    files = {path: source.encode() for path, source in sources.items()}
    files |= {f"{role}.bin": make().stored(role) for role in ("observer", "controller")}
    write_files(files, tmp_path)
    printed = run_on_32_bits(LOOPBACK, tmp_path)
    largest_int, locked_steps, joins = map(int, printed.split()[-3:])
    assert largest_int == 2**31 - 1
    assert locked_steps > 60
    assert joins == 2
