"""Moments, their covariance, and the results that are made from them."""
