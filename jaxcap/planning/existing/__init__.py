"""The banks that are already there: as they stand, as decisions, and as a plan leaves them."""
