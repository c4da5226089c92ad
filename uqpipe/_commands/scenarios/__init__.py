"""The command scenarios."""
