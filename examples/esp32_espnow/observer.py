"""The sensing ESP32: potentiometers on GPIO34 (cart) and GPIO35 (angle), packets by ESP-NOW.

treeloop key rig.key
treeloop flash cart.toml --role observer --port PORT --key rig.key --app observer.py
"""

from machine import ADC, Pin

from treeloop_fw.arena import load
from treeloop_fw.links import EspNowLink
from treeloop_fw.scale import sensor_scale
from treeloop_fw.standalone import ObserverLoop

tables = load("treeloop_fw/observer.bin")
link = EspNowLink(channel=1)

# These pins are on ADC1; the radio takes ADC2 for itself.
cart = ADC(Pin(34), atten=ADC.ATTN_11DB)
angle = ADC(Pin(35), atten=ADC.ATTN_11DB)
# Calibrate these: metres or radians per count, and the reading when centred and upright.
cart_sample = sensor_scale(tables, 0, per_count=2.0 / 65536, zero=32768)
angle_sample = sensor_scale(tables, 1, per_count=1.0 / 65536, zero=32768)


def sense(samples):
    samples[0] = cart_sample(cart.read_u16())
    samples[1] = angle_sample(angle.read_u16())


loop = ObserverLoop(tables, link, sense)
loop.run()
