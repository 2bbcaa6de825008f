"""The daemon: its loop, clocks, signals, HTTP routes, metrics, telemetry and stored state."""
