"""`load`, and the model that it returns. Each method imports its analysis when called, to keep start-up short."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from stdlang import _inputs
from stdlang._compiler import Compiler
from stdlang._inputs import Between, Bounds, Data, Initial, Params
from stdlang.analysis.dynamics.system import System
from stdlang.base import files, limits
from stdlang.base.arrays import Floats
from stdlang.base.errors import Source, SpecError, suggest, warn
from stdlang.base.wording import counted
from stdlang.results import run
from stdlang.results.base import PathLike
from stdlang.results.run import Run, Sensitivities
from stdlang.runtime import trajectory
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet

if TYPE_CHECKING:
    from distributed import Client

    from stdlang._sweeping import Stored
    from stdlang.ensembles.scenarios import Choice
    from stdlang.ensembles.stochastic import Method as JumpMethod
    from stdlang.ensembles.sweeps import Kind
    from stdlang.formats.exports import Format
    from stdlang.inference.likelihoods import FamilyName
    from stdlang.results.calibration import Calibration
    from stdlang.results.comparison import Comparison
    from stdlang.results.cycle import Cycle
    from stdlang.results.diagram import Diagram
    from stdlang.results.equilibria import Equilibria
    from stdlang.results.fit import Fit
    from stdlang.results.global_sensitivity import GlobalSensitivity
    from stdlang.results.likelihood import Likelihood
    from stdlang.results.posterior import Posterior
    from stdlang.results.regions import Regions
    from stdlang.results.reproduction import Reproduction
    from stdlang.results.runs import Runs
    from stdlang.results.stochastic import StochasticRuns
    from stdlang.runtime.trajectory import Method

    class _SweepOptions(TypedDict, total=False):
        params: Params
        initial: Initial
        method: Method
        at: float | None
        client: Client | str | None
        progress: bool
        table: Mapping[str, str] | None

    class _StochasticOptions(TypedDict, total=False):
        rtol: float
        sets: Data | None
        client: Client | str | None
        progress: bool
        table: Mapping[str, str] | None

    # These tell a type checker which attribute is not None in each kind of sweep.
    class _Trajectories(Runs):
        t: Floats

    class _R0s(Runs):
        r0: Floats

    class _EquilibriumRuns(Runs):
        stable: Floats


_MOST_WARNINGS = 20  # about a spec; `stdlang check` lists them all


def library() -> dict[str, Path]:
    return {path.stem: path for path in sorted(files.shipped("specs").glob("*.std"))}


def locate(spec: PathLike) -> tuple[Source, Path]:
    """A spec's text and its folder. A file comes before a library model of the same name."""
    if not isinstance(spec, str | os.PathLike) or "\n" in str(spec):
        raise SpecError("load takes a path or a library model's name; for a spec's text, use loads.")
    path = Path(spec)
    name = str(spec)
    if not os.path.exists(path) and len(path.parts) == 1 or os.path.isdir(path) and name in library():
        known = library()
        if name.removesuffix(".std") not in known:
            hint = suggest(name, [*known, *map(str, Path().glob("*.std"))], "`stdlang examples` lists the library")
            raise SpecError(f"there is no file or library model '{name}': {hint}")
        path = known[name.removesuffix(".std")]
        name = path.name
    return Source(name, files.decode(files.read_bytes(path, limits.SPEC_BYTES), name)), path.absolute().parent


def compiled(source: Source, folder: Path, resolution: int | None) -> Compiled:
    if resolution is not None and not (isinstance(resolution, int | np.integer) and resolution >= 1):
        raise SpecError("the resolution is a whole number of age elements, 1 or more.")
    compiler = Compiler(folder)
    return Compiled(compiler.check(source, resolution and int(resolution)), compiler)


def load(spec: PathLike, *, resolution: int | None = None) -> Model:
    """Read a `.std` file, or a library model by its name. `resolution` is the number of elements of an age grid."""
    return Model(compiled(*locate(spec), resolution))


def loads(text: str, *, folder: PathLike = ".", resolution: int | None = None) -> Model:
    """Read a spec from its text. The paths of its tables are relative to `folder`."""
    if not isinstance(text, str) or len(text) > limits.SPEC_BYTES:
        raise SpecError(f"a spec is a str of at most {limits.SPEC_BYTES:,} characters.")
    return Model(compiled(Source("<model>", files.tidy_lines(text)), Path(folder).absolute(), resolution))


class Model:
    """A compiled spec. It can be pickled, and shared between threads.

    `params` maps names such as "c" or "a[core]" to numbers or arrays, or is the path of a parameter file.
    `initial` holds initial values, or is an equilibrium to start at, or "equilibrium" for the one on which the model
    settles. "declared" overrules a spec's `start at equilibrium`.
    `at` holds time-varying rates still at that time.
    """

    def __init__(self, model: Compiled) -> None:
        self._model = model
        self._default = ParameterSet.of(model)
        self.name = model.checked.name
        self.title = model.checked.title
        lines = model.checked.source.text.split("\n")
        for diagnostic in model.checked.warnings[:_MOST_WARNINGS]:
            warn(diagnostic.as_warning(model.checked.source, lines))

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(name for variable in self._model.states for name in variable.elements())

    @property
    def parameters(self) -> dict[str, float | Floats]:
        """Each parameter's default."""
        found = ((v, self._default.get(v.name)) for v in self._model.equations.of_kind("param") if not v.hidden)
        return {v.name: np.array(value).reshape(v.outer_shape) if v.axes else float(value[0]) for v, value in found}

    def _parameters(self, params: Params, initial: Initial = None) -> ParameterSet:
        return _inputs.parameters(self._model, params, initial)

    def _system(self, params: Params, initial: Initial, at: float | None) -> System:
        at = _inputs.time("at", at)
        return System(self._parameters(params, initial).checked(at or 0.0), at)

    def simulate(
        self,
        times: ArrayLike,
        params: Params = None,
        initial: Initial = None,
        rtol: float = 1e-8,
        atol: ArrayLike | None = None,
        method: Method = "auto",
        *,
        max_step: float | None = None,
    ) -> Run:
        """Run from the spec's `start`, or else from `times[0]`.

        `method` is auto, explicit or stiff; the default `atol` follows the model's scale.
        """
        options = trajectory.options(rtol, atol, method, max_step)
        parameters = self._parameters(params, initial)
        return run.simulate(parameters, trajectory.output_times(times, self._model.width), options)

    def sensitivities(
        self,
        times: ArrayLike,
        names: Iterable[str] | None = None,
        params: Params = None,
        initial: Initial = None,
        rtol: float = 1e-8,
        atol: ArrayLike | None = None,
        method: Method = "auto",
    ) -> Sensitivities:
        """The derivatives of a run by the named parameters and initial values; by default, by all the parameters."""
        free = _inputs.free(self._model, self.parameters if names is None else names)
        options = trajectory.options(rtol, atol, method, None)
        parameters = self._parameters(params, initial)
        return run.differentiate(parameters, trajectory.output_times(times, self._model.width), options, free)

    @overload
    def sweep(
        self,
        sets: Data,
        times: ArrayLike | None = None,
        rtol: float = 1e-8,
        atol: ArrayLike | None = None,
        threads: int | None = None,
        *,
        of: Literal["trajectory"] = "trajectory",
        **options: Unpack[_SweepOptions],
    ) -> _Trajectories: ...

    @overload
    def sweep(
        self, sets: Data, *, of: Literal["r0"], threads: int | None = None, **options: Unpack[_SweepOptions]
    ) -> _R0s: ...

    @overload
    def sweep(
        self, sets: Data, *, of: Literal["equilibria"], threads: int | None = None, **options: Unpack[_SweepOptions]
    ) -> _EquilibriumRuns: ...

    @overload
    def sweep(
        self,
        sets: Data,
        times: ArrayLike | None = None,
        rtol: float = 1e-8,
        atol: ArrayLike | None = None,
        threads: int | None = None,
        *,
        of: Kind = "trajectory",
        to: None = None,
        **options: Unpack[_SweepOptions],
    ) -> Runs: ...

    @overload
    def sweep(
        self,
        sets: Data,
        times: ArrayLike | None = None,
        rtol: float = 1e-8,
        atol: ArrayLike | None = None,
        threads: int | None = None,
        *,
        of: Kind = "trajectory",
        to: PathLike,
        **options: Unpack[_SweepOptions],
    ) -> Stored: ...

    def sweep(
        self,
        sets: Data,
        times: ArrayLike | None = None,
        rtol: float = 1e-8,
        atol: ArrayLike | None = None,
        threads: int | None = None,
        *,
        of: Kind = "trajectory",
        params: Params = None,
        initial: Initial = None,
        method: Method = "auto",
        at: float | None = None,
        to: PathLike | None = None,
        client: Client | str | None = None,
        progress: bool = False,
        table: Mapping[str, str] | None = None,
    ) -> Runs | Stored:
        """Solve for many parameter sets: a dict of arrays of one length, a DataFrame, or the path of a table.

        `of` is "trajectory", "r0" or "equilibria". `to` streams the results to a folder of Parquet files, and resumes
        there. `client` is a Dask client, or a scheduler's address. `table` holds options for reading the file.
        """
        from stdlang import _sweeping

        options = trajectory.options(rtol, atol, method, None)
        job = _sweeping.job(self._parameters(params, initial), of, times, options, at)
        sweep = _sweeping.plan(job, sets, table, threads, client, progress)
        return sweep.in_memory() if to is None else sweep.to_disk(Path(to))

    @overload
    def stochastic(
        self,
        times: ArrayLike,
        runs: int | None = None,
        seed: int = 1,
        method: JumpMethod = "auto",
        params: Params = None,
        initial: Initial = None,
        threads: int | None = None,
        *,
        to: None = None,
        **options: Unpack[_StochasticOptions],
    ) -> StochasticRuns: ...

    @overload
    def stochastic(
        self,
        times: ArrayLike,
        runs: int | None = None,
        seed: int = 1,
        method: JumpMethod = "auto",
        params: Params = None,
        initial: Initial = None,
        threads: int | None = None,
        *,
        to: PathLike,
        **options: Unpack[_StochasticOptions],
    ) -> Stored: ...

    def stochastic(
        self,
        times: ArrayLike,
        runs: int | None = None,
        seed: int = 1,
        method: JumpMethod = "auto",
        params: Params = None,
        initial: Initial = None,
        threads: int | None = None,
        *,
        rtol: float = 0.01,
        sets: Data | None = None,
        to: PathLike | None = None,
        client: Client | str | None = None,
        progress: bool = False,
        table: Mapping[str, str] | None = None,
    ) -> StochasticRuns | Stored:
        """Runs in which whole people move by chance, at the rates of the flows. `method` is auto, exact or leap.

        `runs` is the number for each parameter set: by default 1,000, or 1 with `sets`. `rtol` is the tolerance of
        leaps. The rest is as in `sweep`.
        """
        from stdlang import _stochastic

        parameters = self._parameters(params, initial)
        request = _stochastic.Request(runs, seed, method, rtol)
        sweep = _stochastic.plan(parameters, times, request, sets, table, threads, client, progress)
        return sweep.in_memory() if to is None else sweep.to_disk(Path(to))

    def compare(
        self,
        times: ArrayLike,
        scenarios: Choice = None,
        sets: Data | None = None,
        params: Params = None,
        initial: Initial = None,
        *,
        between: tuple[float, float] | None = None,
        discount: float = 0.0,
        show: str | Iterable[str] | None = None,
        rtol: float | None = None,
        atol: ArrayLike | None = None,
        method: Method | JumpMethod = "auto",
        stochastic: bool = False,
        runs: int | None = None,
        seed: int = 1,
        threads: int | None = None,
        client: Client | str | None = None,
        progress: bool = False,
        table: Mapping[str, str] | None = None,
    ) -> Comparison:
        """Run the baseline and each scenario on the same `sets`, which are as in `sweep`, or on the spec's values.

        `scenarios` maps names to changes, or lists some of the spec's; by default it is all of the spec's. The result's
        table holds what is averted of the quantities in `show`, `between` two times and at a yearly `discount`.
        With `stochastic`, the options `runs`, `seed`, `method` and `rtol` are those of the method of that name.
        """
        from stdlang import _comparing, _sweeping

        options, chance = _comparing.methods(rtol, atol, method, stochastic, runs, seed)
        job = _sweeping.job(self._parameters(params, initial), "trajectory", times, options, None)
        how = table, threads, client, progress
        return _comparing.compare(job, scenarios, sets, between, discount, show, chance, *how)

    def _from_start(self, params: Params, initial: Initial) -> System:
        return self._system(params, initial, self._model.checked.start or 0.0)

    def r0(
        self,
        params: Params = None,
        initial: Initial = None,
        *,
        at: float | None = None,
        period: float | None = None,
    ) -> float:
        """The basic reproduction number, by the next-generation matrix, or its like for rates with a `period`."""
        from stdlang.results import reproduction

        if period is not None:
            from stdlang.results import seasonal

            return seasonal.r0(self._from_start(params, initial), _inputs.period(period, at))
        return reproduction.r0(self._system(params, initial, at))

    def reproduction(
        self,
        params: Params = None,
        initial: Initial = None,
        *,
        at: float | None = None,
        period: float | None = None,
    ) -> Reproduction:
        """R0 with the disease-free state, the growth rate, shares of transmission, elasticities and a formula."""
        from stdlang.results import reproduction

        if period is not None:
            from stdlang.results import seasonal

            return seasonal.analyse(self._from_start(params, initial), _inputs.period(period, at))
        return reproduction.analyse(self._system(params, initial, at))

    def outbreak_probability(self, params: Params = None, initial: Initial = None, *, at: float | None = None) -> float:
        """The chance that the initial cases start an outbreak, by the branching process at the disease-free state."""
        from stdlang.results import outbreak

        return outbreak.probability(self._parameters(params, initial), _inputs.time("at", at))

    def equilibria(
        self,
        params: Params = None,
        initial: Initial = None,
        *,
        at: float | None = None,
        prove: bool = False,
        box: Mapping[str, tuple[float, float]] | None = None,
    ) -> Equilibria:
        """The equilibria without negative classes. `initial` sets any conserved totals.

        `complete` says if the list is proved to be. `prove` works at that for some seconds, and warns if it fails.
        `box` limits the proof to a (low, high) for each of some states.
        """
        from stdlang.results import equilibria

        return equilibria.find(
            self._system(params, initial, at), prove or box is not None, _inputs.box(self._model, box)
        )

    def bifurcate(
        self,
        parameter: str,
        span: tuple[float, float],
        params: Params = None,
        initial: Initial = None,
        *,
        at: float | None = None,
    ) -> Diagram:
        """Follow the branches of equilibria that a search finds, as one parameter runs over `span`."""
        from stdlang.results import diagram

        return diagram.trace(_inputs.varied(self._parameters(params, initial), parameter, span, at))

    def regions(
        self,
        ranges: Mapping[str, tuple[float, float]],
        params: Params = None,
        initial: Initial = None,
        *,
        at: float | None = None,
    ) -> Regions:
        """Map what is stable over two parameters. `ranges` gives each its (low, high)."""
        from stdlang.results import regions

        return regions.find(_inputs.plane(self._parameters(params, initial), ranges, at))

    def cycle(self, params: Params = None, initial: Initial = None, *, period: float | None = None) -> Cycle:
        """The periodic orbit that a run from the initial state settles on. `period` is that of seasonal rates."""
        from stdlang.results import cycle

        return cycle.find(self._from_start(params, initial), None if period is None else _inputs.period(period))

    def fit(
        self,
        data: Data,
        free: Iterable[str] | None = None,
        likelihood: FamilyName = "normal",
        params: Params = None,
        initial: Initial = None,
        *,
        bounds: Mapping[str, Bounds] | None = None,
        columns: Mapping[str, str] | None = None,
        start: float | None = None,
        between: Between | None = None,
        starts: int = 6,
        seed: int = 0,
        profile: bool = False,
        table: Mapping[str, str] | None = None,
        rtol: float = 1e-9,
    ) -> Fit:
        """Estimate the `free` parameters and initial values from a table or DataFrame whose first column is time.

        By default, whatever has a prior is free. `likelihood` is for the columns without an `observe` line.
        `columns` maps quantities to other column names. `start` is the time of the initial state, `between` chooses
        rows by two times or dates, and `table` holds options for reading the file.
        """
        from stdlang.results import fit

        starts = _inputs.count("starts", starts)
        values = _inputs.values(params)
        observed = _inputs.observed(self._model, data, table, columns, start, between, likelihood)
        problem = _inputs.problem(self._parameters(values, initial), observed, free, bounds, rtol)
        return fit.estimate(problem, starts, seed, profile, _inputs.fixed(values, initial))

    def likelihood(
        self,
        data: Data,
        free: Iterable[str] | None = None,
        likelihood: FamilyName = "normal",
        params: Params = None,
        initial: Initial = None,
        *,
        columns: Mapping[str, str] | None = None,
        start: float | None = None,
        between: Between | None = None,
        table: Mapping[str, str] | None = None,
        rtol: float = 1e-9,
    ) -> Likelihood:
        """The log-likelihood and its gradient as plain functions, for samplers. The arguments are those of `fit`."""
        from stdlang.results.likelihood import of

        observed = _inputs.observed(self._model, data, table, columns, start, between, likelihood)
        return of(_inputs.problem(self._parameters(params, initial), observed, free, None, rtol))

    def posterior(
        self,
        data: Data,
        draws: int = 4000,
        seed: int = 0,
        *,
        free: Iterable[str] | None = None,
        params: Params = None,
        initial: Initial = None,
        columns: Mapping[str, str] | None = None,
        start: float | None = None,
        between: Between | None = None,
        table: Mapping[str, str] | None = None,
        rtol: float = 1e-6,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Posterior:
        """Draws of the values that have priors, given the data and the spec's `observe` lines.

        `draws` is the number kept, over all chains. The data are read as `fit` reads them. Progress is shown by
        default in a terminal or a notebook. Ctrl-C returns the draws made so far.
        """
        from stdlang.results import posterior

        draws, seed, threads = _inputs.count("draws", draws), _inputs.seed(seed), _inputs.threads(threads)
        posterior.check_spec(self._model)
        observed = _inputs.observed(self._model, data, table, columns, start, between)
        problem = _inputs.problem(self._parameters(params, initial), observed, free, None, rtol)
        return posterior.draw(problem, draws, seed, threads, progress, bool(params) or initial is not None)

    def calibrate(
        self,
        targets: _inputs.Values,
        free: Iterable[str],
        params: Params = None,
        initial: Initial = None,
        *,
        bounds: Mapping[str, Bounds] | None = None,
        at: float | None = None,
    ) -> Calibration:
        """The `free` parameters and initial values at which an equilibrium has the figures in `targets`.

        A target is any named quantity, an element of one, or R0. A count stands for its rate. Time-varying rates are
        held at `at`, or else at the start.
        """
        from stdlang.results import calibration

        values = _inputs.values(params)
        system = self._system(values, initial, (self._model.checked.start or 0.0) if at is None else at)
        chosen = _inputs.free(self._model, free)
        ends = _inputs.bounds_of(self._model, chosen, free, bounds)
        return calibration.find(system, targets, chosen, ends, _inputs.fixed(values, initial))

    def global_sensitivity(
        self,
        output: str | Callable[[Runs], ArrayLike],
        ranges: Mapping[str, tuple[float, float]] | None = None,
        times: ArrayLike | None = None,
        params: Params = None,
        initial: Initial = None,
        *,
        between: tuple[float, float] | None = None,
        samples: int = 1024,
        seed: int = 0,
        at: float | None = None,
        threads: int | None = None,
        client: Client | str | None = None,
        progress: bool = False,
    ) -> GlobalSensitivity:
        """Partial rank correlations and Sobol indices of one output, over `ranges` or else over the spec's priors.

        `output` is "R0", a quantity at the last of `times`, a count `between` two times, or a function that takes the
        runs of a sweep and gives a number for each. With a start at equilibrium and no time, it is taken there.
        """
        from stdlang import _sensitivity

        parameters = self._parameters(params, initial)
        wanted = _sensitivity.output(self._model, output, times, between, parameters.settle is not None)
        design = _sensitivity.design(parameters, ranges, samples, seed)
        return _sensitivity.analyse(parameters, wanted, design, _inputs.time("at", at), threads, client, progress)

    def export(self, to: Format, params: Params = None) -> str:
        """The model as "sbml", "latex" or "dot"."""
        from stdlang.formats import exports

        return exports.export(self._parameters(params), to)

    def report(
        self,
        path: PathLike,
        params: Params = None,
        initial: Initial = None,
        *,
        until: float | None = None,
        vary: tuple[str, tuple[float, float]] | Mapping[str, tuple[float, float]] | None = None,
        at: float | None = None,
        fit: Fit | None = None,
        posterior: Posterior | None = None,
        comparison: Comparison | None = None,
    ) -> None:
        """Write one self-contained web page about the model.

        `vary` adds a bifurcation diagram for a (name, range), or that and a map for a dict of two ranges.
        `fit`, `posterior` and `comparison` add a section for what `fit`, `posterior` and `compare` returned.
        """
        from stdlang.report import analyses, page, study

        results = study.Study(fit, posterior, comparison).checked(self._model.checked)
        parameters = self._parameters(params, initial).checked()
        box = _inputs.plane(parameters, vary, at) if isinstance(vary, Mapping) and len(vary) > 1 else None
        first = next(iter(vary.items()), None) if isinstance(vary, Mapping) else vary
        span = _inputs.varied(parameters, *first, at) if first else None
        behaviour = analyses.Analyses(parameters, _inputs.time("at", at), until, span, box)
        files.write(Path(path), page.page(behaviour, results))

    def _repr_html_(self) -> str:
        from stdlang.report import description

        return description.equations_html(self._model.checked)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {counted(self._model.n_states, 'state')}>"
