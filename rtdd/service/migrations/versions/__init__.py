"""One file for each change to the store's tables, beginning with `first`. A released step is never edited."""
