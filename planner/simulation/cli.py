"""`reelmesh simulate`."""

import dataclasses
import os
import sys
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from planner.model.files import InputError
from planner.model.outcome import SolverFailed
from planner.model.units import format_size, parse_duration
from planner.simulation import options
from planner.simulation.compare import Scenario, Swept, compare, edges
from planner.simulation.experiments.catalog import EXPERIMENTS, Experiment
from planner.simulation.logs import read_trace
from planner.simulation.options import number, parsed
from planner.simulation.output import Format, render_records, render_results, result_panels
from planner.simulation.plots import image_format, save_plot
from planner.simulation.setups import Conditions
from planner.simulation.trace import MAX_REQUESTS, Trace
from planner.simulation.workload import FlashCrowd, Workload

simulate_app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

_MAX_LIBRARY = 5_000_000
_WORKLOAD_OPTIONS = {field.name for field in dataclasses.fields(Workload)} - {"seed", "segment_duration"}

Form = Annotated[Format, Option("--format", case_sensitive=False, help="How results are printed.")]
Plot = Annotated[Path | None, Option(help="Draw the results in this .png, .svg or .pdf file.")]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same results.")]


@simulate_app.callback(invoke_without_command=True)
def simulate(
    context: typer.Context,
    topology: Annotated[
        Path | None, Option(help="Default: four nodes, each with 10% of the library.")
    ] = None,
    setup: Annotated[list[str] | None, Option(help="Such as sharded or local-greedy+transrating.")] = None,
    log: Annotated[list[str] | None, Option(help="Replay an access log: PATH, or NODE=PATH.")] = None,
    plan: Annotated[Path | None, Option(help="Default: the best plan for the warm-up's demand.")] = None,
    storage: Annotated[str | None, Option(help="At each cache: a size, or a % of the library.")] = None,
    cpu: Annotated[str, Option(help="Cores for transrating at each node.")] = "1",
    sweep: Annotated[str | None, Option(help="storage=5%,10%, cpu=0.5,1 or load=1,2.")] = None,
    videos: Annotated[int, Option(min=1, help="Videos in the library.")] = Workload.videos,
    zipf: Annotated[str, Option(help="The exponent of popularity.")] = str(Workload.zipf),
    shift: Annotated[str, Option(help="Added to each rank, for Zipf-Mandelbrot.")] = "0",
    local_taste: Annotated[str, Option(help="The share of viewers who follow their node's ranking.")] = "0",
    drift: Annotated[str, Option(help="How often each video changes rank in the run.")] = "0",
    viewers: Annotated[int, Option(min=1, help="Viewers in all.")] = Workload.viewers,
    arrivals: Annotated[str, Option(help="New viewers per second at each node.")] = "1",
    rungs: Annotated[str, Option(help="The bitrates of each video.")] = "800kbps,1600kbps,3Mbps",
    segments: Annotated[int, Option(min=1, help="Segments in each rung.")] = Workload.segments,
    segment_duration: Annotated[str, Option(help="Also assumed of a log's segments.")] = "4s",
    leave: Annotated[str, Option(help="The chance that a viewer leaves after a segment.")] = "0",
    crowd: Annotated[int, Option(min=0, help="Viewers who come for one cold video within 10 s.")] = 0,
    warm_up: Annotated[str, Option(help="The share of requests before measuring.")] = str(Conditions.warm_up),
    half_life: Annotated[str, Option(help="Of the demand that local-greedy goes by.")] = "6h",
    seed: Seed = 1,
    form: Form = Format.TABLE,
    plot: Plot = None,
    jobs: Annotated[int | None, Option(min=1, help="Processes. Default: one for each core, up to 8.")] = None,
    scheduler: Annotated[str | None, Option(help="Run on the Dask cluster at this address.")] = None,
) -> None:
    """Compare set-ups on a synthetic workload or an access log."""
    if context.invoked_subcommand:
        _refuse_given(context, context.params, "has no effect before `experiment`")
        return
    _check_plot(plot)
    network = options.topology_of(topology)
    duration = _duration("--segment-duration", segment_duration, 0.01)
    source: Workload | Trace
    if log:
        _refuse_given(context, _WORKLOAD_OPTIONS, "is for a synthetic workload, not for --log")
        source = read_trace([options.log_of(text, network) for text in log], edges(network), duration, _say)
    else:
        source = Workload(
            videos=videos,
            zipf=parsed("--zipf", partial(number, high=10), zipf),
            shift=parsed("--shift", number, shift),
            local_taste=parsed("--local-taste", partial(number, high=1), local_taste),
            drift=parsed("--drift", partial(number, high=100), drift),
            viewers=viewers,
            arrivals=parsed("--arrivals", partial(number, low=1e-6), arrivals),
            rungs=parsed("--rungs", options.rungs_of, rungs),
            segments=segments,
            segment_duration=duration,
            leave=parsed("--leave", partial(number, high=1), leave),
            crowd=FlashCrowd(crowd) if crowd else None,
            seed=seed,
        )
        _check_size(source)
    sizes = source.video_sizes()
    library = sum(sizes.values())
    swept = parsed("--sweep", partial(options.sweep_of, library_size=library), sweep) if sweep else None
    if storage is None and topology is None:
        storage = "10%"
    conditions = Conditions(
        storage=parsed("--storage", lambda text: options.storage_of(text, library), storage)
        if storage
        else None,
        cpu=parsed("--cpu", number, cpu),
        warm_up=parsed("--warm-up", partial(number, high=0.99), warm_up),
        half_life=_duration("--half-life", half_life, 1),
        seed=seed,
    )
    scenario = Scenario(
        network, source, conditions, options.plan_of(plan, network, list(sizes)) if plan else None
    )
    setups = options.setups_of(setup or (), scenario)
    if not (swept and swept.over is Swept.STORAGE):
        room = sum(conditions.storage or cache.storage for cache in network.caches)
        if not room:
            raise InputError(f"{topology}: no node has any storage; give it there, or with --storage")
        _say(f"The library is {format_size(library)}, and the caches together hold {format_size(room)}.")
    try:
        jobs = jobs or min(os.cpu_count() or 1, 8)
        rows = compare(scenario, setups, swept, jobs=jobs, scheduler=scheduler, progress=_say)
    except SolverFailed as error:
        _say(f"reelmesh: {error}")
        raise typer.Exit(1) from None
    sys.stdout.write(render_results(rows, swept, form))
    if plot:
        save_plot(result_panels(rows, swept), plot)


@simulate_app.command()
def experiment(
    name: Annotated[Experiment, typer.Argument(case_sensitive=False)],
    quick: Annotated[bool, Option("--quick", help="A far smaller instance than the paper's.")] = False,
    seed: Seed = 1,
    form: Form = Format.TABLE,
    plot: Plot = None,
) -> None:
    """Repeat an experiment of the papers, and print each claim beside our result."""
    _check_plot(plot)
    findings = EXPERIMENTS[name](quick, seed, _say)
    sys.stdout.write(render_records([claim._asdict() for claim in findings.claims], "claims", form))
    if plot:
        save_plot(findings.panels, plot)


def _say(line: str) -> None:
    print(line, file=sys.stderr)


def _refuse_given(context: typer.Context, names: Collection[str], cause: str) -> None:
    for parameter in context.command.params:
        source = context.get_parameter_source(parameter.name or "")
        if parameter.name in names and source and source.name == "COMMANDLINE":
            raise InputError(f"{parameter.opts[0]} {cause}")


def _duration(option: str, text: str, least: float) -> float:
    if not least <= (seconds := parsed(option, parse_duration, text)) <= 1e9:
        raise InputError(f"{option}: {text!r} is not from {least:g} s to 1e9 s")
    return seconds


def _check_plot(path: Path | None) -> None:
    """Before the long run, not after it."""
    if path:
        image_format(path)
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no directory {path.parent}")


def _check_size(workload: Workload) -> None:
    if (
        workload.viewers + (workload.crowd.viewers if workload.crowd else 0)
    ) * workload.segments > MAX_REQUESTS:
        raise InputError(f"--viewers times --segments is more than the limit of {MAX_REQUESTS:,} requests")
    if workload.videos * len(workload.rungs) * workload.segments > _MAX_LIBRARY:
        raise InputError(f"--videos times rungs times --segments is more than the limit of {_MAX_LIBRARY:,}")
