"""Off-policy evaluation: what a policy is worth on episodes that it did not learn from."""
