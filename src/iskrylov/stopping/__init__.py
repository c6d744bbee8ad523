"""Stopping rules: when to look at an iterate, and when a run is over. The objective says what counts as done."""
