"""The compiled loop of the paper's method."""
