"""Bytes to a table: formats, encodings and cells."""
