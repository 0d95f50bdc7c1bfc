"""Which experiment to do next. docs/experiments.md gives the method."""
