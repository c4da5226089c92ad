"""From a design's rows to the model's outputs, in chunks that can be spread out and stored."""
