"""The map that the daemon's page and the report share. ``layout`` also serves the picture of a plan."""
