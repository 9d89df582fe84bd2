"""Unbalanced physics: admittances, load laws, controls, the flow and its derivatives."""
