"""Waiting for a condition, with a deadline long enough for a loaded machine."""

import time


def wait_for(condition, what, timeout=60.0):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(0.02)
    return value
