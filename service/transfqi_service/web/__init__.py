"""What all routes share: addresses, errors as problem documents, paging and idempotency keys."""
