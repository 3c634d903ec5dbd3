"""From a complete scenario to the integers that the boards work with."""

from treeloop._tables.describe import describe_firmware
from treeloop._tables.tables import Tables, build_tables

__all__ = ["Tables", "build_tables", "describe_firmware"]
