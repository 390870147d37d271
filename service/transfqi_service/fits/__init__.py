"""Fits: submitted over HTTP, queued in the database, run by a worker."""
