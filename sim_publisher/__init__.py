"""The simulated microgrid, its scenarios and its MQTT publisher."""
