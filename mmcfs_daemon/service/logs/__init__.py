"""What the daemon says of its actions, and how that reaches the terminal without ever blocking."""
