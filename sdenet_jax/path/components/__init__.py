"""The optional parts of the path model."""
