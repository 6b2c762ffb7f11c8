"""Back ends for the sums over the environment's charges."""
