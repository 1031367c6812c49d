"""Hand out and mark the computer labs."""
