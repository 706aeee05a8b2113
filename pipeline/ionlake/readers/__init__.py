"""Reports and designs in, one table of features out.

`formats` describes each engine's columns as data, and `layouts` matches a header against them. `text` and `parquet`
cut a file into batches of `cells`, which `long` and `wide` turn into `features`. `reports` ties these together.
"""
