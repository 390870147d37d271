"""Seeing inside the service: metrics and structured logs."""
