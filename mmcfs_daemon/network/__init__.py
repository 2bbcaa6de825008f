"""Links, topologies, traffic and units, as frozen values."""
