"""What builds the book and its notebooks. None of it is installed with simeq."""
