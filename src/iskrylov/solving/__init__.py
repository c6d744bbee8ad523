"""Finding the right x by any means: checks, restarts, the best iterate and the test of consistency."""
