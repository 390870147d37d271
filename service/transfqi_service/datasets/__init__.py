"""Datasets: an upload is received, read by the library, and stored as Parquet."""
