"""Whether a healthy recording fits its site file, and if not, why."""
