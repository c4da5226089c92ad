"""From a run's data to a page, figures and LaTeX. Importing this package loads no matplotlib."""
