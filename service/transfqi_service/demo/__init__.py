"""A tour of the service on synthetic patients: `python -m transfqi_service.demo`."""
