"""The search for plans that hold under ECMP. ``method`` leads it.

``routes``, ``simplex`` and ``checks`` are its kernel: plain loops over arrays, which Numba compiles. Nothing
that they find is believed until ``proofs.ecmp`` has checked it.
"""
