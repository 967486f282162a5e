"""A case's tables, its DC model, its cost curves and its limits."""
