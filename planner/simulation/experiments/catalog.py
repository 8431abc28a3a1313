"""The experiments by name."""

from collections.abc import Callable, Mapping
from enum import StrEnum

from planner.model.outcome import Progress
from planner.simulation.experiments import cooperation, fptas, jccp, linkshare, local_greedy, srs
from planner.simulation.experiments.findings import Findings


class Experiment(StrEnum):
    SRS = "srs"
    LINKSHARE = "linkshare"
    JCCP = "jccp"
    FPTAS = "fptas"
    COOPERATION = "cooperation"
    LOCAL_GREEDY = "local-greedy"


EXPERIMENTS: Mapping[Experiment, Callable[[bool, int, Progress], Findings]] = {
    Experiment.SRS: srs.run,
    Experiment.LINKSHARE: linkshare.run,
    Experiment.JCCP: jccp.run,
    Experiment.FPTAS: fptas.run,
    Experiment.COOPERATION: cooperation.run,
    Experiment.LOCAL_GREEDY: local_greedy.run,
}
"""Each takes whether to be quick, a seed, and where to report progress."""
