"""A replay in words, as a page, and as a table."""
