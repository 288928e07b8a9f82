"""Tables of sites and pairs, as text, xlsx, Parquet or data frames."""
