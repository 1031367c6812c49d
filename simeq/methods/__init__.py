"""One file for each method of the book, with its estimate, its test and its confidence set."""
