"""Make notebooks of the chapters, and problem sets of their exercises."""
