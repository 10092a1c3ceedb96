"""From the text of a formula to a specification: its names, its trend and its bound terms."""
