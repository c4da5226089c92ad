"""The main job, from a model and its ranges to a result: here, or with the model run elsewhere."""
