"""From a table's cells to a data set, whether they come from CSV, a workbook, Parquet or a frame.

A reader hands batches of cells to `builder.TableBuilder`. `cells` turns them into numbers,
`categories` decides which text may be a category, and `gaps` deals with missing cells.
"""
