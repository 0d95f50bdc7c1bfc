"""Habits of recording: ways of writing values down that a model would take for dynamics."""
