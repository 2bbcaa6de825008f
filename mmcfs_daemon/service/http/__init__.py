"""What the daemon says over HTTP, and the client that its commands use."""
