"""Tests, each beside the confidence set that inverts it."""
