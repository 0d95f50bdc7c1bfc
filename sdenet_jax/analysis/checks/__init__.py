"""The model check, and what follows from a failed one."""
