"""Several people, sites or conditions: their own levels, and links that differ between groups."""
