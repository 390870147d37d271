"""A model card as a page that a person can read."""
