"""The engine: samples in, events out. It does no I/O, reads no clock and never sees the simulator."""
