"""What both models use: the grid, scaling, link shapes, priors and linear algebra."""
