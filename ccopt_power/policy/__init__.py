"""A dispatch with its balancing rule, and its cost and risk whichever method made it."""
