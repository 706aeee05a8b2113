"""What leaves the store: tables and matrices in the layouts that other tools read."""

from dataclasses import dataclass

import pyarrow.parquet as pq

from ionlake.store import files, tables
from ionlake.store.snapshots import Snapshot


@dataclass(frozen=True)
class Selection:
    runs: tuple[str, ...] = ()
    proteins: tuple[str, ...] = ()
    min_quality: float = 0.0


def export(store: str, snapshot: Snapshot, what: str, url: str, selection: Selection) -> None:
    with files.writing(url) as target:
        writer = None
        for path in snapshot.tables[what]:
            with tables.opened(f"{store}/{path}") as file:
                writer = writer or pq.ParquetWriter(target, file.schema_arrow)
                for batch in file.iter_batches():
                    writer.write_batch(batch)
        assert writer
        writer.close()
