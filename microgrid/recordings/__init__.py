"""Reading and writing recordings of telemetry."""
