"""The default method: shrink the network exactly, then search and bound what is left."""
