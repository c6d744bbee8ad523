"""Cholesky factorizations, their orderings and their refinement, which several solvers share.

Like the solvers themselves, they use only what the toolkit offers to any plugin.
"""
