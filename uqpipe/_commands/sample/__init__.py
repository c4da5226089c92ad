"""The command sample."""
