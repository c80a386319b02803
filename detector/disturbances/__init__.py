"""The daemon's disturbance records: when each is taken, and where it is kept."""
