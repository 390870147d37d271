"""The database, the file storage and child processes."""
