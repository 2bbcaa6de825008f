"""From bytes to text and trees, within limits, with notes of what was assumed."""
