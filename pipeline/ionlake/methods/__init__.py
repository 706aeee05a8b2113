"""The mathematics: arrays in, arrays out. Nothing here knows of Dask, storage or files."""
