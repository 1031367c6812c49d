"""Where the cross-products of real data come from."""
