"""The demo: an embedded broker, the daemon and the simulator, scored against the injected faults."""
