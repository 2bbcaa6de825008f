"""What the searches run on: other processes, and machine code."""
