"""Read the book's MyST and its bibliography, with no need of a build."""
