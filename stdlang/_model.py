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
from stdlang._results import base
from stdlang._results.base import PathLike
from stdlang._results.run import Run, Sensitivities
from stdlang.analysis import refinement
from stdlang.analysis.system import System
from stdlang.base import files, limits
from stdlang.base.errors import Source, SpecError, suggest, warn
from stdlang.runtime import overrides, simulation
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.journey import Journey
from stdlang.runtime.setting import Setting

if TYPE_CHECKING:
    from stdlang._results.diagram import Diagram
    from stdlang._results.fit import Fit, Likelihood
    from stdlang._results.steady import Cycle, Equilibria, Reproduction
    from stdlang._sweeping import Sweep
    from stdlang.analysis.fitting import Problem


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
        self._model, self._default = model, Setting.of(model)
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

    def _setting(self, params: Params, initial: Mapping[str, Any] | None = None) -> Setting:
        return (
            self._default
            if params is None and initial is None
            else Setting.of(self._model, _inputs.values(params), initial)
        )

    def _system(self, params: Params, initial: Mapping[str, Any] | None, at: float | None) -> System:
        at = None if at is None else _inputs.number("at", at)
        return System(self._setting(params, initial).checked(at or 0.0), at)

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
        options = simulation.options(rtol, atol, method, max_step)
        journey = Journey(
            self._setting(params, initial), simulation.output_times(times, self._model.width), options
        ).travel()
        error, doubts = refinement.of_run(journey) if self._model.densities else (None, [])
        doubts += simulation.doubts(journey)
        return Run(journey, doubts and base.tell(doubts), error)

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
        from stdlang.analysis import sensitivity

        free, run = (
            _inputs.free(self._model, self.parameters if names is None else names),
            self.simulate(times, params, initial, rtol, atol, method),
        )
        setting, options = self._setting(params, initial), simulation.options(rtol, atol, method, None)
        simulation.check_output(2 * run._rows.size * len(free))
        found = [sensitivity.derivative(setting, run.t, options, item) for item in free]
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
            simulation.options(rtol, atol, method, None),
            threads,
            of,
            self._setting(params, initial),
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
        setting: Setting,
        at: float | None,
        client: Any,
        progress: bool,
        table: Mapping[str, str] | None,
    ) -> Sweep:
        from stdlang._sweeping import Sweep
        from stdlang.analysis.sweeps import Job

        times = simulation.output_times(times if of == "trajectory" else [at or 0.0], self._model.width)
        sets, notes = _inputs.sets(self._model, sets, table)
        return Sweep(Job(setting, of, times, options, at), sets, threads, client, progress, notes)

    def r0(self, params: Params = None, initial: Mapping[str, Any] | None = None, *, at: float | None = None) -> float:
        """The basic reproduction number, by the next-generation matrix."""
        from stdlang._results.steady import grid_doubts
        from stdlang.analysis import reproduction

        system = self._system(params, initial, at)
        found = reproduction.generation(system)
        error = refinement.of_r0(system, found.r0) if self._model.densities else None
        base.tell(system.doubts + grid_doubts(system, found.state, error, "R0"))
        return found.r0

    def reproduction(
        self, params: Params = None, initial: Mapping[str, Any] | None = None, *, at: float | None = None
    ) -> Reproduction:
        """R0 with the disease-free state, the growth rate, shares of transmission, elasticities and a formula."""
        from stdlang._results.steady import Reproduction

        return Reproduction(self._system(params, initial, at))

    def equilibria(
        self, params: Params = None, initial: Mapping[str, Any] | None = None, *, at: float | None = None
    ) -> Equilibria:
        """Every equilibrium in the non-negative orthant that a search finds. `initial` sets any conserved totals."""
        from stdlang._results.steady import Equilibria, grid_doubts
        from stdlang.analysis import equilibria

        system = self._system(params, initial, at)
        found = equilibria.find(system)
        errors = [refinement.of_equilibrium(system, item.y) if self._model.densities else None for item in found]
        doubts = [
            text
            for item, error in zip(found, errors, strict=True)
            for text in grid_doubts(system, item.y, error, "an equilibrium")
        ]
        return Equilibria(
            system,
            found,
            errors,
            equilibria.notes(system),
            base.tell(system.doubts + doubts[:2] + equilibria.breaches(system, found)),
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
        from stdlang._results.diagram import Diagram
        from stdlang.analysis.bifurcation import Varied

        variable, element = overrides.settable(self._model, parameter, ("param",))
        system = System(self._setting(params, initial), None if at is None else _inputs.number("at", at))
        return Diagram(Varied(system, variable.name, element, *_inputs.pair("the range", span)), parameter)

    def cycle(self, params: Params = None, initial: Mapping[str, Any] | None = None) -> Cycle:
        """The periodic orbit that a run from the initial state settles on."""
        from stdlang._results.steady import Cycle
        from stdlang.analysis import cycles

        return Cycle(cycles.attracting(self._system(params, initial, 0.0)), 0.0)

    def _problem(
        self,
        data: Any,
        free: Any,
        likelihood: str,
        setting: Setting,
        bounds: Any,
        columns: Any,
        start: Any,
        between: Any,
        table: Any,
        rtol: float,
    ) -> Problem:
        from stdlang.analysis import fitting, observations

        chosen = _inputs.free(self._model, free)
        found = _inputs.table(data, table, lambda name: overrides.resolve(self._model, name)[0])
        start = None if start is None else _inputs.number("start", start)
        observed = observations.read(self._model, found, columns, start, _inputs.between(between))
        limits = _inputs.bounds(self._model, chosen, {**(free if isinstance(free, Mapping) else {}), **(bounds or {})})
        return fitting.Problem(
            setting, observed, chosen, limits, likelihood, simulation.options(rtol, None, "auto", None)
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
        from stdlang._results.fit import Fit

        if not (isinstance(starts, int | np.integer) and starts >= 1):
            raise SpecError("starts must be a whole number, 1 or more.")
        problem = self._problem(
            data,
            free,
            likelihood,
            self._setting(params, initial),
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
        from stdlang._results import fit

        return fit.likelihood(
            self._problem(
                data,
                free,
                likelihood,
                self._setting(params, initial),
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

        return exports.export(self._setting(params), to)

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
        from stdlang import _report

        files.write(Path(path), _report.page(self, self._setting(params), _inputs.values(params), until, vary, at))

    def _repr_html_(self) -> str:
        from stdlang import _report

        return _report.equations(self._model.checked)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {self._model.n_states:,} state(s)>"
