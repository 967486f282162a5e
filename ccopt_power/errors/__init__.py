"""Forecast errors: as stated, as placed on buses, and as each flow feels them."""
