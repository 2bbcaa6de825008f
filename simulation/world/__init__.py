"""The SimPy world: traffic, devices, failures and the controller, over time."""
