"""The boards under test: those named on the command line, or else stand-ins and emulated Picos."""

import contextlib
from dataclasses import dataclass, field

import pytest

from benchmarks.pico.usb import plugged_pico
from hil_tests.boards.runs import tables_of
from hil_tests.pico.image import needs_pico
from treeloop._boards import bundle, startup
from treeloop._boards.app import App
from treeloop._boards.emulator import StandIn
from treeloop._boards.flash import flash
from treeloop._boards.port import same_port
from treeloop._errors import BoardError

# An emulator's time is this computer's, which may be busy.
EMULATED_RATE = 2
USERS_FILES = {"main.py": b"print('mine')\n", "lib/driver.py": b"GAIN = 3\n"}


@dataclass
class Boards:
    """`roles` are by port, and `flashed` has each port's latest report from `flash`."""

    kind: str
    observer: str
    controller: str
    least_rate: float
    flashed: dict = field(default_factory=dict)
    scenario: str | None = None

    @property
    def roles(self):
        if same_port(self.observer, self.controller):
            return {self.controller: ["observer", "controller"]}
        return {self.observer: ["observer"], self.controller: ["controller"]}

    @property
    def ports(self):
        return {"observer": self.observer, "controller": self.controller}

    def flash(self, scenario):
        """Install the serial server with the standalone loops beside it. Neither touches a pin."""
        if scenario != self.scenario:
            self.scenario = None
            for port, roles in self.roles.items():
                roots = tuple(f"treeloop_fw.standalone:{role.title()}Loop" for role in roles)
                app = App("acceptance", bundle.STUB, roots)
                self.flashed[port] = flash(tables_of(scenario), roles, port, print, app=app)
            self.scenario = scenario
        return tables_of(scenario)


def pytest_generate_tests(metafunc):
    kinds = ["stand-in", pytest.param("emulated-pico", marks=needs_pico)]
    named = metafunc.config.getoption("observer")
    if "boards" in metafunc.fixturenames:
        metafunc.parametrize("boards", ["yours"] if named else kinds, indirect=True, scope="module")


@pytest.fixture(scope="module")
def boards(request, tmp_path_factory):
    option = request.config.getoption
    if request.param == "yours":
        yield Boards("yours", option("observer"), option("controller"), option("rate"))
        return
    with contextlib.ExitStack() as stack:
        ports = []
        # The program is only the serial server, which each test goes on to use.
        stack.enter_context(pytest.MonkeyPatch.context()).setattr(startup, "WATCHED_SECONDS", 0.2)
        for role in ("observer", "controller"):
            folder = tmp_path_factory.mktemp(role)
            if request.param == "stand-in":
                bundle.write_files(USERS_FILES, folder)
                ports.append(stack.enter_context(StandIn(folder)).port)
            else:
                ports.append(stack.enter_context(plugged_pico(folder)).port)
        yield Boards(request.param, *ports, EMULATED_RATE)


@pytest.fixture
def note(boards, request):
    """Add a line to the closing report."""
    return lambda text: request.node.user_properties.append(("found", f"{boards.kind}: {text}"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A board's trouble is told in treeloop's words, with no traceback of the host."""
    try:
        return (yield)
    except BoardError as error:
        cause = str(error)
    item.user_properties.append(("found", f"FAILED {item.name}: {cause}"))
    pytest.fail(cause, pytrace=False)
