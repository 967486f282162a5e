"""The DC network model."""
