"""Authentication and access control: who may call the service, from where, and with how much."""
