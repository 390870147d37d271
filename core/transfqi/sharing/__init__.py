"""Models as sources: what a fit records for others, and how another fit uses it."""
