"""The promise, the settings, the plan and its file."""
