"""Limiting and exact sampling distributions."""
