"""Stage 3: grids to tables whose columns have roles, by one recogniser per layout."""
