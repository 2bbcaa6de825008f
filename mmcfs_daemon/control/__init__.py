"""When links sleep and wake. No clock, file, socket or solver: the daemon and the simulator share it."""
