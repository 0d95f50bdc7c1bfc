"""Stage 1: files, frames and arrays to grids of cells."""
