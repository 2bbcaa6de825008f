"""From bytes to tables and trees, and telling what a file or a column is."""
