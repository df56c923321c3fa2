"""`lof-jax train`"""

from pathlib import Path
from typing import Annotated

from tyro.conf import FlagCreatePairsOff, Positional, arg

from lof_jax.errors import InputError, needing_train_extra


def main(
    config: Annotated[Positional[Path], arg(metavar="CONFIG")],
    output: Annotated[Path, arg(aliases=["-o"], metavar="RUN")],
    overrides: Annotated[Positional[tuple[str, ...]], arg(metavar="KEY=VALUE...")] = (),
    distributed: FlagCreatePairsOff[bool] = False,
    coordinator: Annotated[str | None, arg(metavar="HOST:PORT")] = None,
    processes: Annotated[int | None, arg(metavar="N")] = None,
    process_id: Annotated[int | None, arg(metavar="I")] = None,
) -> None:
    """Trains a network. Run the same command again to go on after an interruption.

    Args:
        config: An experiment's TOML file.
        output: The run's folder, for model.safetensors, checkpoints and TensorBoard's metrics.
        overrides: Settings that replace the file's, such as maps.steps=100.
        distributed: Join the other hosts of a TPU pod, or of a Slurm or MPI job.
        coordinator: Elsewhere, the address at which process 0 listens.
        processes: With --coordinator, how many processes there are.
        process_id: With --coordinator, which one this is, from 0.
    """
    import jax

    from lof_jax.io.destinations import check_destinations
    from lof_jax.io.option_files import named_files

    with needing_train_extra("Training"):
        from lof_jax.training.config import read_experiment, read_settings
        from lof_jax.training.loop import MODEL_FILE, train
    experiment = read_experiment(config, overrides)
    data = experiment.data
    read = named_files(config, experiment.start_from, data.motion, data.skeleton)
    check_destinations([output / MODEL_FILE], read)
    if len({value is None for value in (coordinator, processes, process_id)}) > 1:
        raise InputError("Give --coordinator, --processes and --process-id together.")
    if distributed or coordinator:
        jax.distributed.initialize(
            coordinator, processes, process_id, coordinator_bind_address=coordinator
        )
    # As they were written, since a checked experiment does not tell a default from a choice.
    train(read_settings(config, overrides), output)
    if jax.process_index() == 0:
        print(f"Wrote {output / MODEL_FILE}")
