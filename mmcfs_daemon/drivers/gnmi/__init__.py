"""Devices that speak gNMI, with OpenConfig."""
