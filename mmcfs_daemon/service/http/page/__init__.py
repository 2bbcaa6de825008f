"""The daemon's own page: one document, which asks for a snapshot every two seconds."""
