"""Scenario files: their schema, the linear system they describe, reading and writing."""

from treeloop._scenario.load import bundled_names, load_scenario
from treeloop._scenario.noise import NORMAL_BOUND, Noise
from treeloop._scenario.scenario import Scenario
from treeloop._scenario.schema import (
    CODE_KINDS,
    MAX_K,
    MAX_N,
    MAX_WINDOW,
    ROW_TEST,
    ChannelTable,
    Event,
)
from treeloop._scenario.syntax import has_endless_key
from treeloop._scenario.system import System
from treeloop._scenario.write import scenario_to_toml

__all__ = [
    "CODE_KINDS",
    "MAX_K",
    "MAX_N",
    "MAX_WINDOW",
    "NORMAL_BOUND",
    "ROW_TEST",
    "ChannelTable",
    "Event",
    "Noise",
    "Scenario",
    "System",
    "bundled_names",
    "has_endless_key",
    "load_scenario",
    "scenario_to_toml",
]
