"""From the users' files to ordered, aligned samples."""
