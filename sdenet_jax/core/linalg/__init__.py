"""Linear algebra and precision, in the forms that compile well. It knows nothing of networks."""
