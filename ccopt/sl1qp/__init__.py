"""The Sℓ1QP trust-region algorithm for sampled smooth-quantile constraints."""
