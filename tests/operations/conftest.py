import logging
from types import SimpleNamespace

import pandas as pd
import pytest

import ionlake
from ionlake.store import files
from support.processes import Processes
from support.results import wide_table

DESIGN = pd.DataFrame({"run": list("abcd"), "condition": list("AABB")})


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path / "processes") as started:
        yield started


@pytest.fixture
def plates(tmp_path):
    """Three reports, of the runs abcd, ef and gh."""
    table, paths = wide_table("abcdefgh"), [tmp_path / f"{runs}.tsv" for runs in ("abcd", "ef", "gh")]
    for path in paths:
        table[["protein", "ion", *path.stem]].to_csv(path, sep="\t", index=False)
    return paths


@pytest.fixture
def lake(location, plates):
    """A store of the first plate, on a folder and then in a bucket."""
    store = f"{location}/store"
    return SimpleNamespace(
        store=store,
        first=ionlake.run(plates[0], store, design=DESIGN),
        paths=lambda: {each.url.removeprefix(f"{store}/") for each in files.listing(store)},
    )


@pytest.fixture
def on_event(caplog):
    """Register a function that the job itself calls, with the fields of each event that it logs."""
    caplog.set_level(logging.DEBUG, "ionlake")
    log, listeners = logging.getLogger("ionlake"), []

    def register(function):
        listeners.append(lambda record: function(getattr(record, "fields", {})) or True)
        log.addFilter(listeners[-1])

    yield register
    for listener in listeners:
        log.removeFilter(listener)


@pytest.fixture
def meanwhile(on_event):
    """Register a function for which the next job stands still, once, at the given event of a stage."""

    def register(event, stage, function):
        results = []

        def listener(fields):
            if (fields.get("event"), fields.get("stage")) == (event, stage) and not results:
                results.append(None)
                results[0] = function()

        on_event(listener)
        return results

    return register
