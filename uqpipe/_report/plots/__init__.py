"""The figures. Each is a function of one output that gives a `Chart`, and is called within `figure_style`."""
