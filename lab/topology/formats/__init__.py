"""One reader for each way to write a network down. Each gives a `draft.Draft`."""
