"""This package has a reader for each topology format. Every reader returns a `draft.Draft`."""
