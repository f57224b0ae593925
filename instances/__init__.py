"""The shipped instances, and generators."""

from flowcert.instances.generators import grid
from flowcert.instances.shipped import load, names

__all__ = ["grid", "load", "names"]
