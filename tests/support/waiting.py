"""Waiting for a condition, with a deadline long enough for a loaded machine."""

import time


def wait_for(condition, what, timeout=60.0):
    """Returns the condition's first true value."""
    began = time.monotonic()
    while not (value := condition()):
        if (waited := time.monotonic() - began) > timeout:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(min(0.01 + waited / 10, 0.1))  # asking costs the other side time too
    return value
