"""Numerical building blocks that know nothing of tasks or objectives: LSQR, QR, and tests of progress."""
