"""Models: numbered versions, their artifacts and cards, and the aliases that point at them."""
