"""From a complete scenario to the integers that the boards work with."""

from treeloop._arena.describe import describe_firmware
from treeloop._arena.tables import Role, Tables, build_tables

__all__ = ["Role", "Tables", "build_tables", "describe_firmware"]
