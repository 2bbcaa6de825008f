"""From Prometheus to loads."""
