"""Many periods that ramps, storage and sums tie together."""
