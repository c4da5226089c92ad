"""A model's inputs: the ranges of its parameters, and the designs that are drawn from them."""
