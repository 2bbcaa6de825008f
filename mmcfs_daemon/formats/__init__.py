"""Files that users bring, one module for each format."""
