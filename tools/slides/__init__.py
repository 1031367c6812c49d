"""Make the decks from slides/ and the built pages."""
