"""Algebraic multigrid, for positive definite systems and for least squares on a graph."""
