"""Evaluations: the jobs that judge a stored version on data it was not fitted on."""
