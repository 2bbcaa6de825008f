"""Sweeps of topologies, alphas, options and seeds, into one table and a savings curve."""
