"""Methods for positive definite systems. Each is conjugate gradients, with a preconditioner of its own."""
