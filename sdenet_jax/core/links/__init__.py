"""The shape of a link: its prior, its basis, its response curve and its filters."""
