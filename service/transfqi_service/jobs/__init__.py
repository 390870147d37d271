"""What fits and evaluations share: submitted over HTTP, queued in the database, run by a worker."""
