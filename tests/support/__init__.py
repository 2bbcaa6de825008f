"""Oracles, rigs and samples that the tests share."""
