"""Trying a plugin against its contract."""
