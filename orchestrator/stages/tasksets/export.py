"""Writing the main method's phases in the layout that the authors' other tools read."""

import shutil
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from experiments.scheduling.phase_table import PhaseTable
from genprof.formats.context_names import path_part
from genprof.formats.phase_folders import write_phase_folder
from orchestrator.campaign.keys import digest
from orchestrator.campaign.subjects import Subject
from orchestrator.stages.driver import Driver
from orchestrator.stages.tasksets.phases import SubjectPhases, stored_table
from orchestrator.store.status import Stage

PHASE_FOLDERS = "phase-folders"
_STAMPS = "phase-folders.json"
# Each small file waits for the disk, and files that wait together share one commit of its journal.
_WRITERS = 16


def export_phases(driver: Driver, found: Mapping[Subject, SubjectPhases]) -> None:
    """Make the phase folders hold these subjects and no others. Each platform of several gets a folder of its own."""
    method, root = driver.settings.model.main_method, driver.folder.path / PHASE_FOLDERS
    several = len({subject.platform for subject in found}) > 1
    homes = {subject: root / subject.platform.name if several else root for subject in found}
    stamps = {
        subject.slug: {
            "method": method,
            "source": subject.source,
            "key": digest([unit.stored_key for unit in phases.phases[method]]),
        }
        for subject, phases in found.items()
    }
    before = driver.folder.read_json(_STAMPS, {})
    if before.keys() - stamps.keys():
        shutil.rmtree(root, ignore_errors=True)
        (driver.folder.path / _STAMPS).unlink()
    if not found:
        return
    folders = {subject: homes[subject] / path_part(subject.benchmark) for subject in found}
    due = [s for s in found if before.get(s.slug) != stamps[s.slug] or not folders[s].is_dir()]
    # A stamp without a key owns its folder, but does not vouch for it.
    written = stamps | {subject.slug: {} for subject in due}
    driver.folder.write_json(_STAMPS, written)
    size = len(driver.campaign.grid)
    with driver.board.stage("export", size * len(found), size * (len(found) - len(due))) as stage:
        for subject in due:
            shutil.rmtree(folders[subject], ignore_errors=True)
            for unit in found[subject].phases[method]:
                _write_folders(homes[subject], subject.benchmark, stored_table(driver, [unit]), stage)
            written[subject.slug] = stamps[subject.slug]
            driver.folder.write_json(_STAMPS, written)


def _write_folders(home: Path, benchmark: str, table: PhaseTable, stage: Stage) -> None:
    with ThreadPoolExecutor(_WRITERS) as pool:
        writes = [
            pool.submit(write_phase_folder, home, benchmark, dict(zip(table.axes, at, strict=True)), ends, rates, wcet)
            for at, ends, rates, wcet in table.in_whole_instructions()
        ]
    for write in writes:
        write.result()
        stage.advance()
