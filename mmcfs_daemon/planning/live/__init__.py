"""Answers about the network as it is now: what may sleep while links are down, and what the counters prove.

``prover`` leads it. Nothing that a solver finds here is believed until ``proofs`` has added it up.
"""
