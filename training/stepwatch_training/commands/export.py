"""`stepwatch export`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from msgspec import structs

from stepwatch.errors import ModelError
from stepwatch.model.folder import MANIFEST, read_manifest


def export(
    checkpoint: Annotated[Path, typer.Argument(metavar="MODEL/checkpoint.pt", help="What `train` left.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FOLDER", help="The folder to write.")],
) -> None:
    """Make the three files that a device needs, and check them against the trained networks."""
    from stepwatch_export.folder import CHECKPOINT, REPORT, check_destination, write_folder
    from stepwatch_export.model import device_files
    from stepwatch_training.checkpoint import Checkpoint

    path = checkpoint / CHECKPOINT if checkpoint.is_dir() else checkpoint
    if not path.exists():
        raise ModelError(
            f"there is no {path}. Export needs the folder that `train` wrote, with its {CHECKPOINT}; "
            "a folder that was exported has none, and is ready for a device."
        )
    check_destination(output)
    in_place = output.resolve() == path.resolve().parent
    if (output / CHECKPOINT).exists() and not in_place:
        raise ModelError(
            f"{output} holds another model's checkpoint, which would be lost. Give -o a new folder."
        )
    trained = Checkpoint.load(path)
    if (path.parent / MANIFEST).exists():
        beside = read_manifest(path.parent)
        if beside.calibration == trained.manifest.calibration:  # the same model, perhaps edited
            edited = structs.replace(
                trained.manifest, phases=beside.phases, failure_modes=beside.failure_modes
            )
            trained = replace(trained, manifest=edited)
    files = device_files(trained.manifest, trained.graphs())
    kilobytes = sum(map(len, files.values())) / 1000
    kept = [output / name for name in (CHECKPOINT, REPORT) if in_place and (output / name).exists()]
    write_folder(output, files | {file.name: file.read_bytes() for file in kept})
    print(f"Wrote {', '.join(files)} to {output}: {kilobytes:.0f} KB.")
