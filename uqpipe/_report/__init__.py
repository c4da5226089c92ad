"""From stored results to a page, figures and LaTeX. Importing this package loads no matplotlib."""
