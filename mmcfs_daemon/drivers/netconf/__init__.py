"""Devices that speak NETCONF."""
