"""The profile table and result tables, as CSV, Parquet or a DataFrame."""
