"""Which sites, types, whole banks and regulators: the searches over the sizing."""
