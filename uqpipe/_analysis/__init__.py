"""From evaluations to indices, with what bears on how far they can be trusted."""
