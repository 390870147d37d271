"""Fits: the jobs that make a model's versions."""
