"""The Sphinx extensions that _config.yml lists, and what they share."""
