"""From a checked study to a folder of results."""

import contextlib
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ...groundsim.record.files import write_whole
from ..errors import InputError
from ..results.new_folder import new_run_folder
from ..results.run_folder import RunFailed
from ..text.terminal import ProgressDisplay
from .grid import Study, positive_count
from .results_table import Results
from .store import Journal, open_journal

if TYPE_CHECKING:
    from .cluster import Cluster

_LEAST_BETWEEN_SAVES_S = 1.0


class StudyRunner:
    """`folder` and `results` hold what there is so far, however `fly` ends."""

    def __init__(self, study: Study, out: str | os.PathLike[str] | None, progress: bool = True) -> None:
        self._study = study
        self._display = ProgressDisplay(study.name, "runs", quiet=not progress)
        self._save_at = 0.0
        self.folder = None if out is None else Path(out).expanduser()
        self.results = Results(study, {})

    def fly(self, workers: int | None, scheduler: str | None, report: bool) -> None:
        """Fly the runs that the folder lacks."""
        if workers is not None:
            workers = positive_count("workers", workers)
            if scheduler is not None:
                raise InputError("--workers sizes a local cluster, so it cannot go with --scheduler")
        with contextlib.ExitStack() as stack:
            cluster = None
            if scheduler is not None:
                from .cluster import users_cluster

                # Before the folder is claimed, so that a mistyped address leaves nothing behind.
                cluster = stack.enter_context(users_cluster(scheduler))
            if self.folder is None:
                self.folder = new_run_folder(f"{self._study.name}-sweep", None)
                (self.folder / "logs").rmdir()
            journal = stack.enter_context(open_journal(self.folder, self._study))
            stack.callback(self._save, journal, report)
            stack.callback(self._display.close)
            missing, saved = journal.to_fly, self._study.run_count - len(journal.to_fly)
            self._display.say(f"runs to fly: {len(missing)}" + (f"; already saved: {saved}" if saved else ""))
            if not missing:
                return
            if cluster is None:
                from .cluster import local_cluster

                cluster = stack.enter_context(local_cluster(workers, len(missing)))
            self._collect(cluster, missing, journal)

    def _collect(self, cluster: "Cluster", missing: list[int], journal: Journal) -> None:
        total = self._study.run_count
        done, unsaved = total - len(missing), False
        self._display.update(done, total)
        for ended in cluster.fly(self._study, missing, self._display.say):
            if ended:
                with self._writing():
                    journal.add(*ended)
                done, unsaved = done + 1, True
            self._display.update(done, total)
            if unsaved and time.monotonic() >= self._save_at:
                self._save(journal, report=False)
                unsaved = False

    def _save(self, journal: Journal, report: bool) -> None:
        assert self.folder
        began = time.thread_time()
        self.results = Results(self._study, journal.run_results)
        with self._writing():
            write_whole(self.folder / "results.parquet", self.results.frame().to_parquet(index=False))
            if report:
                from .study_page import write_study_page

                write_study_page(self.results, self.folder / "report.html")
        # The whole table is written each time, so a large one is written less often.
        self._save_at = time.monotonic() + max(_LEAST_BETWEEN_SAVES_S, 50 * (time.thread_time() - began))

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunFailed(f"cannot write to {self.folder}: {error.strerror or error}") from None
