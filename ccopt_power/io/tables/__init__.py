"""Text, workbooks, parquet files and data frames, each read into one kind of `Table`."""
