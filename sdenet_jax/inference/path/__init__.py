"""The engine of the samplers that impute the path."""
