"""A sweep's page: each metric against each varied key, and how the seeds of each combination spread."""

from pathlib import Path

from ..table.results_table import Results
from .against_key import against_key
from .frame import overview, write_study_page
from .over_seeds import over_seeds, over_seeds_of_each


def write_sweep_page(results: Results, path: Path) -> None:
    study, headline = results.study, results.headline()
    body = [overview(results, headline)]
    if results.rows:
        if len(study.combinations) > 1 and len(study.seeds) > 1:
            body.append(over_seeds_of_each(results))
        elif len(study.seeds) > 1:
            body = [over_seeds(results)]
        body += [against_key(results, key, headline) for key, values in study.vary.items() if len(values) > 1]
    write_study_page(results, path, f"Sweep of {study.name}", None, body)
