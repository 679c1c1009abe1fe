"""Delimited text and workbooks. The guessing of their layouts is complete: new inputs name their axes."""
