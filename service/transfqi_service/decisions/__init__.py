"""The opt-in decision log: what was recommended, for which state, by which version, and when."""
