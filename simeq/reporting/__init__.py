"""Everything about one equation at once: as a table, from the shell, and from a form."""
