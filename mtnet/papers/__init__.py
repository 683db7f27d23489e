"""Each paper's results, recomputed."""
