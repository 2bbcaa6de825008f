"""Simulated routers with OpenConfig, and servers in front of them. They share no code with the drivers."""
