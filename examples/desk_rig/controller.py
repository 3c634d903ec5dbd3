"""The driving board of a rig on your desk. Its motor is a socket that observer.py listens to.

treeloop flash designed.toml --role controller --port PORT --app controller.py
"""

from treeloop_fw.arena import load
from treeloop_fw.links import UdpLink
from treeloop_fw.scale import actuator_scale
from treeloop_fw.standalone import ControllerLoop

RADIO, MOTOR_WIRE = 42100, 42101  # UDP ports

tables = load("treeloop_fw/controller.bin")
motor = UdpLink("127.0.0.1", MOTOR_WIRE)
millinewtons_for = actuator_scale(tables, 0, per_count=0.001, low=-10000, high=10000)


def drive(inputs, locked):
    motor.send(b"%d " % millinewtons_for(inputs[0]))  # a read may bring several


def stop():
    motor.send(b"0 ")


loop = ControllerLoop(tables, UdpLink("127.0.0.1", RADIO, listen=True), drive, stop)
loop.run()
