"""The config file: one loader for check, start, reload and simulate."""
