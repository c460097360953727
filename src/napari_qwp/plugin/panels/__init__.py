"""The parts of the dock, made of `controls`. Each shows the model and calls it."""
