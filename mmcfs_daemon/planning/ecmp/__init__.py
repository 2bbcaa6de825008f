"""The search for plans that hold under ECMP. ``method`` leads it.

``routes``, ``paths``, ``simplex``, ``checks`` and ``moves`` are its kernel: plain loops over arrays, which
Numba compiles. Nothing that they find is believed until ``proofs.ecmp`` has checked it.
"""
