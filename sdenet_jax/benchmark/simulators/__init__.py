"""Networks whose links are known, and their time series."""
