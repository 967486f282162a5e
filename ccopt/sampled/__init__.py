"""From a stated problem to a sampled one: a start, the scales, and the rows on a sample."""
