"""Windows, grids, the neighbour kernel, edge weights, and the areas of discs and tiles."""
