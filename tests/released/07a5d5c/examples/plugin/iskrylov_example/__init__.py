"""A sketch, a row rule, a solver and a problem. pyproject.toml gives them their names."""
