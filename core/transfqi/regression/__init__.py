"""Regressions on the sieve: ridge, lasso, empirical Bayes shrinkage and the propensity model."""
