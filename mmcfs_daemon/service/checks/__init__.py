"""What ``check`` finds out before a daemon runs: about the devices, and about the plans."""
