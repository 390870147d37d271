"""What all routes share: errors as problem documents, paging and idempotency keys."""
