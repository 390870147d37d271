"""The fitted model: Q-values, advice, explanations, and its stored formats."""
