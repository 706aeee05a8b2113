"""One module for each stage of a job. Each maps a method over partitions with Dask."""
