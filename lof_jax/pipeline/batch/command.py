"""What `lof-jax batch` does."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lof_jax.errors import InputError, explaining_os_errors
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.calibration import read_rig
from lof_jax.io.destinations import check_destinations, is_same, require_formats, write_each
from lof_jax.io.documents import blaming
from lof_jax.io.files import PathLike, is_folder, real_path, require_writable, visible_children
from lof_jax.io.option_files import files_of_options
from lof_jax.io.takes import RECORD_NAME, FoundTake, Session, find_takes
from lof_jax.motion.methods import require_use_of_lengths
from lof_jax.pipeline.batch.cameras import CALIBRATION_NAME
from lof_jax.pipeline.batch.index import INDEX_NAME, write_index
from lof_jax.pipeline.batch.record import BatchRecord
from lof_jax.pipeline.batch.results import BatchResult
from lof_jax.pipeline.batch.runner import BatchRunner
from lof_jax.pipeline.export import SUFFIXES, needs_a_body
from lof_jax.pipeline.stages import SceneOptions

logger = logging.getLogger(__name__)


@explaining_os_errors()
def reconstruct_batch(
    session: PathLike,
    output: PathLike,
    calibration: PathLike | Cameras | None = None,
    *,
    formats: str | Sequence[str] = ("npz", "trc", "html"),
    calibrate_from: str | None = None,
    same_body: bool = False,
    body_from: str | None = None,
    redo: bool = False,
    save_calibration: PathLike | None = None,
    **options: Any,
) -> BatchResult:
    """All the takes of a session, as `lof-jax batch` runs them. One that fails stops no other.

    Args:
        session: The folder that holds the takes.
        output: The folder for each take's files, `index.html`, and the record by which a repeated
            run skips what is done.
        calibration: A calibration file or its folder, or `Cameras`. Without one, give `height` or
            `baseline`, and the cameras are found from one take.
        formats: Extensions that `Scene.write` knows, in a list or with commas between them.
        calibrate_from: The take to find the cameras from. By default it is the first that gives
            them with no warning, or else the best of the first three.
        same_body: Gives all takes the same bone lengths and scaled body: the median over them.
        body_from: Does that with the body of this take.
        redo: Does everything again, whatever is done.
        save_calibration: One more TOML file in which to keep the cameras that are found.
        **options: Those of `reconstruct_scene`, such as `height`, `person` and `method`.

    Returns:
        Each take's status, figures and files.

    Raises:
        InputError: For what would make every take fail.
    """
    session, output, formats = Path(session), Path(output), _formats_in(formats)
    # The files of an earlier run are not found by way of a folder that does not exist.
    if ".." in output.parts:
        output = real_path(output)
    examples = [output / f"TAKE.{each}" for each in formats]
    options.setdefault("require_body", any(map(needs_a_body, examples)))
    chosen = SceneOptions.from_keywords(calibration=calibration, **options)
    same_body = same_body or body_from is not None
    _check_options(chosen, formats, same_body, calibrate_from or save_calibration)
    require_formats(examples, SUFFIXES)
    saved = [] if save_calibration is None else [Path(save_calibration)]
    if saved:
        require_formats(saved, [".toml"])
    require_writable(output / INDEX_NAME)
    _require_own_folder(output, session)

    found = find_takes(session, _camera_names(chosen), output)
    for sentence in found.passed_over:
        logger.info("Passing over: %s", sentence)
    for sentence in found.strays:
        logger.warning("%s", sentence)
    for_cameras = _take_named(calibrate_from, found, "--calibrate-from")
    for_body = _take_named(body_from, found, "--body-from")
    own = [output / RECORD_NAME, output / INDEX_NAME]
    own += [output / CALIBRATION_NAME] if calibration is None else []
    skeleton, model = chosen.inputs.skeleton, chosen.inputs.model
    inputs = files_of_options(calibration, chosen.intrinsics, skeleton, model, chosen.bone_lengths)
    inputs += [file for take in found.takes for file in take.files]
    check_destinations(own + saved, inputs)

    record = BatchRecord(output) if redo else BatchRecord.read(output)
    # Even if nothing succeeds, the record marks the folder as a batch's.
    record.save()
    runner = BatchRunner(found, chosen, record, for_cameras, inputs)
    if same_body:
        runner.share_body(for_body)
    results = []
    for count, take in enumerate(found.takes, 1):
        paths = ", ".join(str(source.path.relative_to(session)) for source in take.sources)
        logger.info("Take %d of %d, %s: %s", count, len(found.takes), take.name, paths)
        results.append(runner.run(take, formats))

    doubts = runner.calibration.warnings if runner.calibration else ()
    batch = BatchResult(
        tuple(results), output / INDEX_NAME, tuple(runner.notes), found.strays + doubts
    )
    writers = dict.fromkeys(saved, runner.calibration.write) if runner.calibration else {}
    write_each({**writers, batch.index: lambda _: write_index(batch, real_path(session).name)})
    return batch


def _formats_in(formats: str | Sequence[str]) -> list[str]:
    given = formats.split(",") if isinstance(formats, str) else formats
    if not (names := list(filter(None, (name.strip(" .").lower() for name in given)))):
        raise InputError("--formats names no format. Give some, as in npz,trc,html.")
    return list(dict.fromkeys(names))


def _check_options(
    options: SceneOptions, formats: Sequence[str], same_body: bool, for_finding: object
) -> None:
    if options.calibration is not None and for_finding is not None:
        raise InputError(
            "--calibration gives the cameras already, and --calibrate-from and --save-calibration "
            "are for those that are found from a take. Give one or the other."
        )
    if same_body:
        with blaming("--same-body"):
            require_use_of_lengths(options.method)
        if options.inputs.person == "all":
            raise InputError(
                "--same-body is for one subject, and people are numbered anew in each take. Leave "
                "out one of --same-body and --person all."
            )
    if options.mass is not None and "osim" not in formats:
        logger.warning("--mass has no effect, since only an .osim holds it. Add osim to --formats.")


def _require_own_folder(output: Path, session: Path) -> None:
    """The output folder is not searched, so recordings in it would be lost or replaced."""
    if not (is_folder(session) and is_folder(inner := real_path(output))):
        return
    is_in_use = visible_children(inner) and not (inner / RECORD_NAME).exists()
    if is_same(inner, session) or (is_in_use and any(is_same(p, session) for p in inner.parents)):
        raise InputError(
            f"The output folder {output} holds files of the session. Name a new folder, such as "
            f"{session / 'results'}."
        )


def _camera_names(options: SceneOptions) -> list[str]:
    calibration, names = options.calibration, []
    if isinstance(calibration, Cameras):
        names = list(calibration.labels)
    elif calibration is not None:
        rig = read_rig(Path(calibration))
        names = [*(entry.name for entry in rig.entries), *rig.left_out]
    return [*names, *(options.inputs.cameras or ())]


def _take_named(name: str | None, session: Session, flag: str) -> FoundTake | None:
    takes = {take.name: take for take in session.takes}
    if name is not None and name not in takes:
        raise InputError(f"{flag}: there is no take {name!r}. Choose from {', '.join(takes)}.")
    return None if name is None else takes[name]
