"""From a checked study to a folder of results."""

import contextlib
import itertools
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
from .plan.grid import Study, positive_count
from .questions.edge_question import EdgeQuestion
from .questions.fault_question import FaultQuestion
from .questions.question import Question
from .table.results_table import Results
from .table.store import Journal, open_journal

if TYPE_CHECKING:
    from .workers.cluster import Cluster

_LEAST_BETWEEN_SAVES_S = 1.0
_TRIES_OF_A_LOST_RUN = 3


class StudyRunner:
    """`folder` and `results` hold what there is so far, however `fly` ends."""

    def __init__(self, plan: Study | Question, out: str | os.PathLike[str] | None, progress: bool = True) -> None:
        self._question = plan if isinstance(plan, Question) else None
        self._study = study = plan.study if isinstance(plan, Question) else plan
        self._display = ProgressDisplay(study.name, "runs", quiet=not progress)
        self._save_at = 0.0
        self.folder = None if out is None else Path(out).expanduser()
        self.results = Results(study, {})

    def fly(self, workers: int | None, scheduler: str | None, report: bool) -> None:
        """Fly the runs that the folder lacks; for a question, round after round until it is answered."""
        if workers is not None:
            workers = positive_count("workers", workers)
            if scheduler is not None:
                raise InputError("--workers sizes a local cluster, so it cannot go with --scheduler")
        with contextlib.ExitStack() as stack:
            cluster = None
            if scheduler is not None:
                from .workers.connecting import users_cluster

                # Before the folder is claimed, so that a mistyped address leaves nothing behind.
                cluster = stack.enter_context(users_cluster(scheduler))
            if self.folder is None:
                self.folder = new_run_folder(f"{self._study.name}-{'search' if self._question else 'sweep'}", None)
                (self.folder / "logs").rmdir()
            journal = stack.enter_context(open_journal(self.folder, self._study))
            stack.callback(self._save, journal, report)
            stack.callback(self._display.close)
            for round_number in itertools.count(1):
                missing = journal.to_fly(self._study)
                self._announce(round_number, len(missing))
                if missing:
                    if cluster is None:
                        from .workers.connecting import local_cluster

                        most = self._expected_runs() - self._study.run_count + len(missing)
                        cluster = stack.enter_context(local_cluster(workers, most))
                    self._collect(cluster, journal)
                if not self._plan_next_round(journal):
                    return

    def _announce(self, round_number: int, missing: int) -> None:
        if self._question:
            tried = self._question.round_text()
            self._display.say(f"round {round_number}: {tried}" + ("" if missing else " (already saved)"))
        else:
            saved = self._study.run_count - missing
            self._display.say(f"runs to fly: {missing}" + (f"; already saved: {saved}" if saved else ""))

    def _expected_runs(self) -> int:
        return self._question.expected_runs() if self._question else self._study.run_count

    def _plan_next_round(self, journal: Journal) -> bool:
        """False if there is none."""
        question = self._question
        if not question:
            return False
        question.advance(Results(self._study, journal.run_results(self._study)))
        self._study = question.study
        if question.finding:
            assert self.folder
            with self._writing():
                question.write_answer(self.folder)
        return not question.finding

    def _collect(self, cluster: "Cluster", journal: Journal) -> None:
        """A sweep keeps a lost run as a failed row. A search would take it for a miss, so it flies it again."""
        lost = None
        for _ in range(_TRIES_OF_A_LOST_RUN):
            missing, total = journal.to_fly(self._study), self._expected_runs()
            done, unsaved, lost = self._study.run_count - len(missing), False, None
            self._display.update(done, total)
            for ended in cluster.fly(self._study, missing, self._display.say):
                if ended and self._question and ended[1].get("lost"):
                    lost = f"{self._study.run_label(ended[0])}: {ended[1]['error']}"
                elif ended:
                    with self._writing():
                        journal.add(self._study, *ended)
                    done, unsaved = done + 1, True
                self._display.update(done, total)
                if unsaved and time.monotonic() >= self._save_at:
                    self._save(journal, report=False)
                    unsaved = False
            if not lost:
                return
        raise RunFailed(f"could not fly {lost}. The finished runs are saved; the same command again goes on")

    def _save(self, journal: Journal, report: bool) -> None:
        assert self.folder
        began = time.thread_time()
        self.results = Results(self._study, journal.run_results(self._study))
        with self._writing():
            write_whole(self.folder / "results.parquet", self.results.frame().to_parquet(index=False))
            if report:
                self._write_page(self.folder / "report.html")
        # The whole table is written each time, so a large one is written less often.
        self._save_at = time.monotonic() + max(_LEAST_BETWEEN_SAVES_S, 50 * (time.thread_time() - began))

    def _write_page(self, path: Path) -> None:
        from .pages import find_page, stress_page, sweep_page

        if isinstance(self._question, EdgeQuestion):
            find_page.write_find_page(self.results, self._question, path)
        elif isinstance(self._question, FaultQuestion):
            stress_page.write_stress_page(self.results, self._question, path)
        else:
            sweep_page.write_sweep_page(self.results, path)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunFailed(f"cannot write to {self.folder}: {error.strerror or error}") from None
