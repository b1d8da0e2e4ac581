"""One reader for every table: files and data frames."""
