"""Ways of switching a link, one to a file."""
