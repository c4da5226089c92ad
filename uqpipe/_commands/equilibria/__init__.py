"""The command equilibria."""
