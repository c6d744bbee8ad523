"""Compiled iterations that can be paused and resumed, for any solver to build on."""
