"""Generated traffic, and the load that a matrix puts on the links."""
