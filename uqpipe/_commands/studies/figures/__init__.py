"""The figures of the studies. Each is a function, called within the style only when it is wanted."""
