"""Chooses one LDPC back end for all points of a run that leave it to ``backend = "auto"``.

That is the layered decoder on every machine, unless the folder already has points from Sionna's decoder. The curves of
the two lie 0.2 to 0.3 dB apart.
"""

from collections import Counter
from dataclasses import replace

from ..method import PointJob
from .job import SimulationJob


def choose_one_decoder(jobs: list[PointJob]) -> list[str]:
    """Give each such job the back end that the folder's points have, or else the layered one. Return any warnings."""
    automatic = [
        job
        for job in jobs
        if isinstance(job, SimulationJob)
        and job.point.code.is_coded
        and job.point.receiver.requested_backend in (None, "auto")
    ]
    used = Counter(job.record.decoder for job in automatic if job.record.decoder)
    for job in automatic:
        if job.record.decoder is None:
            job.record = replace(job.record, decoder=max(used, key=used.__getitem__, default="numba"))
    if len(used) < 2:
        return []
    return [
        "The points of this folder were decoded with different LDPC back ends, whose curves lie 0.2 to 0.3 dB apart. "
        "The column ldpc_backend names each point's. For one curve, run them again into a new folder."
    ]
