"""Where simulated cross-products come from."""
