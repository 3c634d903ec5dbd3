"""The sensing Pico: potentiometers on GP26 (cart) and GP27 (angle), packets out of GP0.

treeloop flash cart.toml --role observer --port PORT --app observer.py
"""

from machine import ADC, UART, Pin

from treeloop_fw.arena import load
from treeloop_fw.links import UartLink, baud_rate
from treeloop_fw.scale import sensor_scale
from treeloop_fw.standalone import ObserverLoop

tables = load("treeloop_fw/observer.bin")
link = UartLink(UART(0, baud_rate(tables), tx=Pin(0), rx=Pin(1)))

cart, angle = ADC(Pin(26)), ADC(Pin(27))
# Calibrate these: metres or radians per count, and the reading when centred and upright.
cart_sample = sensor_scale(tables, 0, per_count=2.0 / 65536, zero=32768)
angle_sample = sensor_scale(tables, 1, per_count=1.0 / 65536, zero=32768)


def sense(samples):
    samples[0] = cart_sample(cart.read_u16())
    samples[1] = angle_sample(angle.read_u16())


loop = ObserverLoop(tables, link, sense)
loop.run()
