"""From loads to an envelope: their history, screening out what cannot be trusted, and fitting."""
