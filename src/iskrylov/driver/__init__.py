"""Runs any solver: scaling, stopping, the referee, history and the result. It knows no method by name."""
