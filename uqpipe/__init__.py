"""Global sensitivity and uncertainty analysis of ODE models."""
