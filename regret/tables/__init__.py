"""Bytes to a table and back: encodings, workbooks, numerals and dates. Knows nothing of sales."""
