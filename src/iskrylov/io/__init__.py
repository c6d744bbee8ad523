"""Readers for matrix files. Each checks what its library would let pass in silence, and none unpickles."""
