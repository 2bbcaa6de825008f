"""The daemon: its loop, clocks, signals, HTTP routes, metrics and stored plans."""
