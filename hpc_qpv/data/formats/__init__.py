"""One reader for each file format. `files.opened` picks it."""
