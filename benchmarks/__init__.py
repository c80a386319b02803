"""Measurements whose figures are in the docs. Each module runs with `python -m`."""
