"""One Bellman regression step each: the paper's two steps, the default, and any regressor."""
