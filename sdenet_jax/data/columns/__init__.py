"""Stage 2: cells to numbers, labels and times, with each column typed once."""
