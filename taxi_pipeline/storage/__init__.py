"""The output folder: its declared tables, their Parquet form, its commits and its record."""
