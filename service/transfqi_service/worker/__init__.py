"""The worker, which joins the queue to fits and evaluations."""
