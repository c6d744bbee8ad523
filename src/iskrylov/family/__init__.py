"""The paper's method: the contracts of its sketches, its samplers, its geometries and its compiled loop."""
