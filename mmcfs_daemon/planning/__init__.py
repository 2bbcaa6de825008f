"""Which links may sleep, the proof of it, and how near to the fewest that is."""
