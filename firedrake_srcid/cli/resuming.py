"""Finds the checkpoint from which `srcid solve --resume` continues, and checks that it can be used."""

import argparse
from pathlib import Path

from ..api.case import Case
from ..io.checkpoints.checkpoint import Checkpoint
from ..io.storage.folder import our_summary


def checkpoint_of(arguments: argparse.Namespace, case: Case, ranks: int) -> Checkpoint:
    return Checkpoint(Path(arguments.output), case.file.fingerprint, ranks, "Leave out --resume to start again.")


def require_resumable(checkpoint: Checkpoint) -> None:
    """Refuse to resume if the problem has changed.

    With no saved state, resuming starts from the beginning, unless the folder holds another problem's result.
    """
    if checkpoint.saved_generation() is not None:
        return
    if our_summary(checkpoint.output).get("fingerprint", checkpoint.fingerprint) != checkpoint.fingerprint:
        raise checkpoint.refusal("the problem or its data have changed")
