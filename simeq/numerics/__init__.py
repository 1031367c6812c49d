"""Linear algebra on stacks of matrices, roots, searches and special distributions. No econometrics."""
