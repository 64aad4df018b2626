"""The reader of CSV and TSV. `table` is its entry point."""
