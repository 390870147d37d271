"""Recommendations: Q-values and best actions for the states a client sends."""
