"""Checking a plan by arithmetic. Nothing here imports a solver or a search."""
