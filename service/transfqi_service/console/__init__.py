"""The console: pages and forms over the logic that the REST routes use."""
