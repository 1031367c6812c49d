"""Estimators, each a function of cross-products."""
