"""DC optimal power flow under a joint chance constraint: a grid and its errors in, a plan out."""
