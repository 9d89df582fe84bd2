"""Feeders from tables: headings, then tables, then branches and buses, then checks."""
