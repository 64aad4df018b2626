"""The reader of CSV and TSV, which also reads a workbook's rows. `reader` is its entry point."""
