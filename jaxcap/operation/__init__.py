"""A plan in service: how it is switched, its year, and its harmonics."""
