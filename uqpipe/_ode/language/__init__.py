"""From a model file to expression graphs: equations, outputs and the next-generation matrices."""
