"""The driving ESP32: packets by ESP-NOW, a motor driver on GPIO25 (PWM) and GPIO26 (direction).

treeloop flash cart.toml --role controller --port PORT --key rig.key --app controller.py
"""

from machine import PWM, Pin

from treeloop_fw.arena import load
from treeloop_fw.links import EspNowLink
from treeloop_fw.scale import actuator_scale
from treeloop_fw.standalone import ControllerLoop

motor = PWM(Pin(25), freq=20000, duty_u16=0)
reverse = Pin(26, Pin.OUT)
lamp = Pin(27, Pin.OUT)  # lit while the controller has the lock

tables = load("treeloop_fw/controller.bin")
link = EspNowLink(channel=1)

# Calibrate this: newtons per count of duty. Full duty is the scenario's controller.limit.
duty_for = actuator_scale(tables, 0, per_count=10 / 65535, low=-65535, high=65535)


def drive(inputs, locked):
    duty = duty_for(inputs[0])
    reverse.value(duty < 0)
    motor.duty_u16(abs(duty))
    lamp.value(locked)


def stop():
    motor.duty_u16(0)
    lamp.value(0)


loop = ControllerLoop(tables, link, drive, stop)
loop.run()
