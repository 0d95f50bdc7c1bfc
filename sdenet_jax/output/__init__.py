"""`Posterior`, its saved file, the folder, the pictures and the report."""
