"""A table's parts: what other readers see of them, and what a crash at any step leaves."""

import os
import shutil

import pandas as pd
import polars
import pyarrow as pa
import pytest
from support.rig import NOISY, record_inline, replays

from orbitswarm.groundsim.record import recorder
from orbitswarm.groundsim.record.files import TABLES
from orbitswarm.launch import load_run
from orbitswarm.launch.report import write_report
from orbitswarm.launch.results.run_folder import open_run


@pytest.fixture(autouse=True)
def _small_parts(monkeypatch):
    monkeypatch.setattr(recorder, "_FULL_ROWS", 400)


@pytest.fixture
def unmerged(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(recorder.Recorder, "merge_parts", lambda _: None, raising=False)
        flown = record_inline(tmp_path / "unmerged", NOISY)
    assert len(os.listdir(flown.path / "states")) > 4
    return flown


def test_a_finished_table_is_one_part_with_the_same_rows(unmerged, tmp_path):
    merged = record_inline(tmp_path, NOISY)
    for table in TABLES:
        assert os.listdir(merged.path / table) == ["part-0000000.parquet"]
        assert pd.read_parquet(merged.path / table).equals(pd.read_parquet(unmerged.path / table)), table
    assert not list(merged.path.glob(".*"))


def test_a_part_is_synced_before_it_is_named_and_polars_can_read_its_table_meanwhile(tmp_path, monkeypatch):
    synced, counts, replace, fsync = set(), [], os.replace, os.fsync

    def watched_replace(source, target):
        assert os.stat(source).st_ino in synced, target
        if target.parent.name == "states" and os.listdir(target.parent) != []:
            counts.append(len(polars.read_parquet(target.parent)))
        synced.discard(os.stat(target).st_ino if target.exists() else None)
        replace(source, target)

    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino) or fsync(descriptor))
    monkeypatch.setattr(os, "replace", watched_replace)
    record_inline(tmp_path, NOISY)
    assert len(counts) > 3 and counts == sorted(set(counts))


def test_a_crash_at_any_step_of_a_merge_loses_and_doubles_no_row(unmerged, tmp_path, monkeypatch):
    from orbitswarm.groundsim.record.merging import merge_parts

    states, snapshots = unmerged.states, []

    def after_a_snapshot(function):
        def step(*arguments, **options):
            snapshots.append(shutil.copytree(unmerged.path, tmp_path / str(len(snapshots))))
            return function(*arguments, **options)

        return step

    with monkeypatch.context() as patch:
        for name in ("rename", "replace", "unlink", "rmdir", "fsync"):
            patch.setattr(os, name, after_a_snapshot(getattr(os, name)))
        merge_parts(unmerged.path / "states", next(unmerged.pieces("states", None)).schema)
    assert len(snapshots) > 8
    for folder in snapshots:
        assert open_run(folder).states.equals(states)
        # Between the two renames another reader finds no folder, but never a wrong table.
        assert not (folder / "states").exists() or pd.read_parquet(folder / "states").equals(states)


def test_a_merge_that_finds_the_disk_full_leaves_the_run_complete_and_its_parts_whole(unmerged, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(
        "orbitswarm.groundsim.record.merging.pa", type("pa", (), {"concat_tables": full, "string": pa.string})
    )
    flown = record_inline(tmp_path, NOISY)
    assert flown.states.equals(unmerged.states) and len(os.listdir(flown.path / "states")) > 4
    assert not list(flown.path.glob(".*"))


@pytest.mark.parametrize("table", ["states", "reference", "series", "links", "digests"])
def test_a_part_that_a_power_cut_left_empty_is_named_and_the_rest_is_read(unmerged, table):
    whole, part = unmerged.table(table), unmerged.path / table / "part-0000002.parquet"
    lost_rows = len(pd.read_parquet(part))
    part.write_bytes(b"")
    with pytest.warns(UserWarning, match=f"{table}/part-0000002.parquet is empty"):
        damaged = load_run(unmerged.path)
    assert len(damaged.table(table)) == len(whole) - lost_rows
    assert "part-0000002.parquet is empty" in write_report(damaged).read_text()
    assert replays(damaged)
