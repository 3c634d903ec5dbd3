import pytest

from hil_tests.protocol.bench import Clock
from treeloop._boards import handshake, realtime, session


@pytest.fixture
def clock(monkeypatch):
    virtual = Clock()
    for module in (handshake, realtime, session):
        monkeypatch.setattr(module, "time", virtual)
    return virtual
