"""Past loads from Prometheus: ``paging`` asks for them in portions, and ``history`` makes a series."""
