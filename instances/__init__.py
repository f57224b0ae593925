"""The shipped instances, and generators."""
