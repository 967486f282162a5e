"""A validated plan as a `Dispatch`: its tables, its summary and its files."""
