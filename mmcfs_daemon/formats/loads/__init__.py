"""Loads over time. ``naming`` also serves envelopes, which name directions in the same ways."""
