"""`load`, and the model that it returns. Each method imports its analysis when called, to keep start-up short."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stdlang import _inputs
from stdlang._compiler import Compiler
from stdlang._inputs import Params
from stdlang.analysis import refinement
from stdlang.analysis.dynamics.system import System
from stdlang.base import files, limits
from stdlang.base.errors import Source, SpecError, suggest, warn
from stdlang.results import base
from stdlang.results.base import PathLike
from stdlang.results.run import Run, Sensitivities
from stdlang.runtime import arguments, trajectory
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Simulation
from stdlang.runtime.parameter_set import ParameterSet

if TYPE_CHECKING:
    from stdlang._sweeping import Sweep
    from stdlang.inference.fitting import Problem
    from stdlang.results.diagram import Diagram
    from stdlang.results.fit import Fit, Likelihood
    from stdlang.results.steady import Cycle, Equilibria, Reproduction


def library() -> dict[str, Path]:
    return {path.stem: path for path in sorted(files.shipped("specs").glob("*.std"))}


def locate(spec: PathLike) -> tuple[Source, Path]:
    """A spec's text and its folder. A file comes before a library model of the same name."""
    if not isinstance(spec, str | os.PathLike) or "\n" in str(spec):
        raise SpecError("load takes a path or a library model's name; for a spec's text, use loads.")
    path, name = Path(spec), str(spec)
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
    `at` holds time-varying rates still at that time.
    """

    def __init__(self, model: Compiled) -> None:
        self._model, self._default = model, ParameterSet.of(model)
        self.name, self.title = model.checked.name, model.checked.title
        lines = model.checked.source.text.split("\n")
        for found in model.checked.warnings[:20]:
            warn(found.render(model.checked.source, lines))

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(name for variable in self._model.states for name in variable.elements())

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's default."""
        found = ((v, self._default.get(v.name)) for v in self._model.equations.of_kind("param") if not v.hidden)
        return {v.name: np.array(value).reshape(v.outer_shape) if v.axes else float(value[0]) for v, value in found}

    def _parameters(self, params: Params, initial: Mapping[str, Any] | None = None) -> ParameterSet:
        return (
            self._default
            if params is None and initial is None
            else ParameterSet.of(self._model, _inputs.values(params), initial)
        )

    def _system(self, params: Params, initial: Mapping[str, Any] | None, at: float | None) -> System:
        at = None if at is None else _inputs.number("at", at)
        return System(self._parameters(params, initial).checked(at or 0.0), at)

    def simulate(
        self,
        times: Any,
        params: Params = None,
        initial: Mapping[str, Any] | None = None,
        rtol: float = 1e-8,
        atol: Any = None,
        method: str = "auto",
        *,
        max_step: float | None = None,
    ) -> Run:
        """Run from `times[0]`. `method` is auto, explicit or stiff; the default `atol` follows the model's scale."""
        options = trajectory.options(rtol, atol, method, max_step)
        simulation = Simulation(
            self._parameters(params, initial), trajectory.output_times(times, self._model.width), options
        ).solve()
        error, warnings = refinement.of_run(simulation) if self._model.densities else (None, [])
        warnings += trajectory.warnings(simulation)
        return Run(simulation, warnings and base.warn_all(warnings), error)

    def sensitivities(
        self,
        times: Any,
        names: Iterable[str] | None = None,
        params: Params = None,
        initial: Mapping[str, Any] | None = None,
        rtol: float = 1e-8,
        atol: Any = None,
        method: str = "auto",
    ) -> Sensitivities:
        """The derivatives of a run by the named parameters and initial values; by default, by all the parameters."""
        from stdlang.inference import sensitivity

        free, run = (
            _inputs.free(self._model, self.parameters if names is None else names),
            self.simulate(times, params, initial, rtol, atol, method),
        )
        parameters, options = self._parameters(params, initial), trajectory.options(rtol, atol, method, None)
        trajectory.check_output(2 * run._rows.size * len(free))
        found = [sensitivity.derivative(parameters, run.t, options, item) for item in free]
        return Sensitivities(
            run,
            [item.label for item in free],
            [slope for slope, _ in found],
            all(exact for _, exact in found),
        )

    def sweep(
        self,
        sets: Any,
        times: Any = None,
        rtol: float = 1e-8,
        atol: Any = None,
        threads: int | None = None,
        *,
        of: str = "trajectory",
        params: Params = None,
        initial: Mapping[str, Any] | None = None,
        method: str = "auto",
        at: float | None = None,
        to: PathLike | None = None,
        client: Any = None,
        progress: bool = False,
        table: Mapping[str, str] | None = None,
    ) -> Any:
        """Solve for many parameter sets: a dict of arrays of one length, a DataFrame, or the path of a table.

        `of` is "trajectory", "r0" or "equilibria". `to` streams the results to a folder of Parquet files, and resumes
        there. `client` is a Dask client, or a scheduler's address. `table` holds options for reading the file.
        """
        sweep = self._sweep(
            sets,
            times,
            trajectory.options(rtol, atol, method, None),
            threads,
            of,
            self._parameters(params, initial),
            at,
            client,
            progress,
            table,
        )
        return sweep.in_memory() if to is None else sweep.to_disk(Path(to))

    def _sweep(
        self,
        sets: Any,
        times: Any,
        options: Any,
        threads: int | None,
        of: str,
        parameters: ParameterSet,
        at: float | None,
        client: Any,
        progress: bool,
        table: Mapping[str, str] | None,
    ) -> Sweep:
        from stdlang._sweeping import Sweep
        from stdlang.ensembles.sweeps import Job

        times = trajectory.output_times(times if of == "trajectory" else [at or 0.0], self._model.width)
        sets, notes = _inputs.sets(self._model, sets, table)
        return Sweep(Job(parameters, of, times, options, at), sets, threads, client, progress, notes)

    def r0(self, params: Params = None, initial: Mapping[str, Any] | None = None, *, at: float | None = None) -> float:
        """The basic reproduction number, by the next-generation matrix."""
        from stdlang.analysis.reproduction import next_generation
        from stdlang.results.steady import grid_warnings

        system = self._system(params, initial, at)
        found = next_generation.generation(system)
        error = refinement.of_r0(system, found.r0) if self._model.densities else None
        base.warn_all(system.warnings + grid_warnings(system, found.state, error, "R0"))
        return found.r0

    def reproduction(
        self, params: Params = None, initial: Mapping[str, Any] | None = None, *, at: float | None = None
    ) -> Reproduction:
        """R0 with the disease-free state, the growth rate, shares of transmission, elasticities and a formula."""
        from stdlang.results.steady import Reproduction

        return Reproduction(self._system(params, initial, at))

    def equilibria(
        self, params: Params = None, initial: Mapping[str, Any] | None = None, *, at: float | None = None
    ) -> Equilibria:
        """Every equilibrium in the non-negative orthant that a search finds. `initial` sets any conserved totals."""
        from stdlang.analysis.equilibria import search
        from stdlang.results.steady import Equilibria, grid_warnings

        system = self._system(params, initial, at)
        found = search.find(system)
        errors = [refinement.of_equilibrium(system, item.y) if self._model.densities else None for item in found]
        warnings = [
            text
            for item, error in zip(found, errors, strict=True)
            for text in grid_warnings(system, item.y, error, "an equilibrium")
        ]
        return Equilibria(
            system,
            found,
            errors,
            search.notes(system),
            base.warn_all(system.warnings + warnings[:2] + search.breaches(system, found)),
        )

    def bifurcate(
        self,
        parameter: str,
        span: tuple[float, float],
        params: Params = None,
        initial: Mapping[str, Any] | None = None,
        *,
        at: float | None = None,
    ) -> Diagram:
        """Follow every branch of equilibria as one parameter runs over `span`."""
        from stdlang.analysis.bifurcations.branches import ContinuationParameter
        from stdlang.results.diagram import Diagram

        variable, element = arguments.settable(self._model, parameter, ("param",))
        system = System(self._parameters(params, initial), None if at is None else _inputs.number("at", at))
        return Diagram(
            ContinuationParameter(system, variable.name, element, *_inputs.pair("the range", span)), parameter
        )

    def cycle(self, params: Params = None, initial: Mapping[str, Any] | None = None) -> Cycle:
        """The periodic orbit that a run from the initial state settles on."""
        from stdlang.analysis.bifurcations import cycles
        from stdlang.results.steady import Cycle

        return Cycle(cycles.attracting(self._system(params, initial, 0.0)), 0.0)

    def _problem(
        self,
        data: Any,
        free: Any,
        likelihood: str,
        parameters: ParameterSet,
        bounds: Any,
        columns: Any,
        start: Any,
        between: Any,
        table: Any,
        rtol: float,
    ) -> Problem:
        from stdlang.inference import fitting, observations

        chosen = _inputs.free(self._model, free)
        found = _inputs.table(data, table, lambda name: arguments.resolve(self._model, name)[0])
        start = None if start is None else _inputs.number("start", start)
        observed = observations.read(self._model, found, columns, start, _inputs.between(between))
        limits = _inputs.bounds(self._model, chosen, {**(free if isinstance(free, Mapping) else {}), **(bounds or {})})
        return fitting.Problem(
            parameters, observed, chosen, limits, likelihood, trajectory.options(rtol, None, "auto", None)
        )

    def fit(
        self,
        data: Any,
        free: Iterable[str],
        likelihood: str = "normal",
        params: Params = None,
        initial: Mapping[str, Any] | None = None,
        *,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        columns: Mapping[str, str] | None = None,
        start: float | None = None,
        between: tuple[float | str, float | str] | None = None,
        starts: int = 6,
        seed: int = 0,
        profile: bool = False,
        table: Mapping[str, str] | None = None,
        rtol: float = 1e-9,
    ) -> Fit:
        """Estimate the `free` parameters and initial values from a table or DataFrame whose first column is time.

        `columns` maps quantities to other column names. `start` is the time of the initial state, `between` chooses
        rows by two times or dates, and `table` holds options for reading the file.
        """
        from stdlang.results.fit import Fit

        if not (isinstance(starts, int | np.integer) and starts >= 1):
            raise SpecError("starts must be a whole number, 1 or more.")
        problem = self._problem(
            data,
            free,
            likelihood,
            self._parameters(params, initial),
            bounds,
            columns,
            start,
            between,
            table,
            rtol,
        )
        return Fit(
            problem,
            problem.optima(starts, seed),
            profile,
            {**(_inputs.values(params) or {}), **(initial or {})},
        )

    def likelihood(
        self,
        data: Any,
        free: Iterable[str],
        likelihood: str = "normal",
        params: Params = None,
        initial: Mapping[str, Any] | None = None,
        *,
        columns: Mapping[str, str] | None = None,
        start: float | None = None,
        between: tuple[float | str, float | str] | None = None,
        table: Mapping[str, str] | None = None,
        rtol: float = 1e-9,
    ) -> Likelihood:
        """The log-likelihood and its gradient as plain functions, for samplers. The arguments are those of `fit`."""
        from stdlang.results import fit

        return fit.likelihood(
            self._problem(
                data,
                free,
                likelihood,
                self._parameters(params, initial),
                None,
                columns,
                start,
                between,
                table,
                rtol,
            )
        )

    def export(self, to: str, params: Params = None) -> str:
        """The model as "sbml", "latex" or "dot"."""
        from stdlang.formats import exports

        return exports.export(self._parameters(params), to)

    def report(
        self,
        path: PathLike,
        params: Params = None,
        *,
        until: float | None = None,
        vary: tuple[str, tuple[float, float]] | None = None,
        at: float | None = None,
    ) -> None:
        """Write one self-contained web page about the model."""
        from stdlang.report import page

        files.write(Path(path), page.page(self, self._parameters(params), _inputs.values(params), until, vary, at))

    def _repr_html_(self) -> str:
        from stdlang.report import page

        return page.equations(self._model.checked)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {self._model.n_states:,} state(s)>"
