"""The text of a drafted case, with what the user must still fill in and should check."""

import textwrap
from collections.abc import Iterable

import tomli_w

from pde_models.errors import ModelError
from pde_models.geometry.groups import WHOLE_BOUNDARY, describe_extent, describe_groups
from pde_models.geometry.locate import locate
from pde_models.geometry.mesh_data import MeshData
from resesop.case.open_values import FILL_IN
from resesop.cli.draft.roles import Roles, points_of
from resesop.errors import InputError
from resesop.inputs.columns import listed, name_key, split_unit

_OPEN = f'"{FILL_IN}"'
_WIDTH = 100
_COMMENT_COLUMN = 24


class Draft:
    """A case for a mesh and a table, which are named relative to it."""

    def __init__(self, mesh: MeshData, mesh_file: str, roles: Roles, data_file: str) -> None:
        self.found: dict[str, str] = {}
        """What was read from the files, by subject."""
        self.open_keys: dict[str, str] = {}
        """The keys that hold `FILL_IN`, each with what it needs."""
        self.notes: list[str] = []
        """What was chosen for the user, or looks wrong."""
        self._mesh, self._roles, self._lines = mesh, roles, list[str]()
        self._axes = "xyz"[: mesh.dimension]
        self._groups = list(dict.fromkeys([*mesh.facet_groups, *mesh.node_groups]))
        self._is_transient = "time" in roles.headings or "time" in roles.candidates
        self._comment(
            "Fill in each value that is marked in capitals. Until then the case is refused. Paths "
            "are relative to this file. Units are not converted: use those of the mesh and table."
        )
        self._write_mesh(mesh_file)
        self._write_model()
        self._write_unknown()
        if self._is_transient:
            self._write_time()
        self._write_data(data_file)
        self._write_experiments()

    @property
    def text(self) -> str:
        return "\n".join(self._lines) + "\n"

    def _comment(self, text: str) -> None:
        self._lines += textwrap.wrap(
            " ".join(text.split()), _WIDTH, initial_indent="# ", subsequent_indent="# "
        )

    def _line(self, line: str, comment: str = "") -> None:
        beside = f"{line:{_COMMENT_COLUMN - 2}}  # {comment}"
        if len(beside) > _WIDTH or not comment.isprintable():
            self._comment(comment)
            comment = ""
        self._lines.append(beside if comment else line)

    def _section(self, header: str) -> None:
        self._lines += ["", header]

    def _write_mesh(self, file: str) -> None:
        mesh = self._mesh
        self._section("[mesh]")
        self._line(f"file = {_quoted(file)}")
        size = f"{len(mesh.cells):,} cells ({mesh.cell_type})"
        self._comment(f"It has {size}, with {describe_extent(mesh.points)}. Its groups are:")
        self._lines += [f"#   {' '.join(line.split())}" for line in describe_groups(mesh)]
        groups = f"the boundary groups {listed(self._groups)}"
        self.found["mesh"] = f"{size}, with {groups if self._groups else 'no boundary groups'}"
        if not self._groups:
            self._comment("Name parts of the boundary by their coordinates, or by a file of tags:")
            self._line(f'# groups = {{ inlet = "x == {mesh.points[:, 0].min():.12g}" }}')
            self._line('# facets = "boundaries.xdmf"')

    def _write_model(self) -> None:
        self._section("[model]")
        storage = "s du/dt " if self._is_transient else ""
        self._comment(
            f"The equation is {storage}- div(a grad u) + c u = f, and the table has readings of u. "
            'The type names the unknown: "diffusion" seeks a, "reaction" c and "source" f.'
        )
        self._line(f"type = {_OPEN}")
        self.open_keys["model.type"] = 'what to seek: "diffusion", "reaction" or "source"'
        known = "the known coefficients; a = 1 and c = 0 unless given or sought"
        if self._is_transient:
            self._line(f"coefficients = {{ s = {_OPEN} }}", known)
            self.open_keys["model.coefficients.s"] = "the storage coefficient or heat capacity"
        else:
            self._line("# coefficients = { c = 0 }", known)
        if self._mesh.axisymmetric:
            self._line("axisymmetric = true", "the mesh's file says so; x is the radius")
            self.notes.append("The model is axisymmetric, because the mesh's elements are.")

    def _write_unknown(self) -> None:
        self._section("[unknown]")
        self._line(f"initial = {_OPEN}", "the first guess; it remains where the data tell nothing")
        self.open_keys["unknown.initial"] = "the first guess of the unknown"
        self._line('transform = "log"', 'keeps it positive; use "none" if it may be zero or less')
        self._line('norm = "H1"', 'prefers smooth changes from the first guess; "TV" keeps edges')
        length = float(f"{self._mesh.extent / 10:.1g}")
        self._line(
            f"# length = {length:g}", "the smoothing length; by default from the mesh's size"
        )
        self._line('# space = "constant"', 'seeks one number, not a field; "region" one per region')
        self.notes.append(
            'The unknown is taken to be a positive, smooth field (transform = "log", norm = "H1").'
        )

    def _write_time(self) -> None:
        self._section("[time]")
        self._comment(
            "The steps and the end are chosen from the readings. If the readings are of a steady "
            "state, delete this section, s and each experiment's initial."
        )
        heading = self._roles.headings.get("time")
        has_timestamps = heading and not self._roles.contents.is_numeric(heading)
        example = "2024-03-01T08:30:00" if has_timestamps else "0"
        need = f"the time of the initial state, such as {example}"
        self._line(f"start = {_OPEN}", need)
        self.open_keys["time.start"] = need
        if has_timestamps:
            need = 'the unit of time in the coefficients: "s", "min", "h" or "d"'
            self._line(f"unit = {_OPEN}", need)
            self.open_keys["time.unit"] = need

    def _write_data(self, file: str) -> None:
        roles = self._roles
        self._section("[data]")
        self._line(f"file = {_quoted(file)}")
        self._comment(
            f"It has {roles.contents.rows:,} rows, of {listed(list(roles.contents.columns))}."
        )
        self.found["data"] = f"{roles.contents.rows:,} rows"
        self.found["columns"] = (
            ", ".join(
                name if name == heading else f"{name} = '{heading}'"
                for name, heading in roles.headings.items()
            )
            or "none that is known"
        )
        self._write_columns()
        if roles.sensors:
            need = f"each sensor's coordinates, as [{', '.join(self._axes)}]"
            self._comment(f"Give {need}. Delete the line of a name that is no sensor.")
            self._lines += [f"sensors.{_key(name)} = {_OPEN}" for name in roles.sensors]
            self.open_keys["data.sensors"] = f"{need}: {listed(roles.sensors)}"
        for name in roles.names_in("quantity"):
            need = 'what its readings measure, such as "value", "flux" or "mean"'
            self._line(f"quantities.{_key(name)}.kind = {_OPEN}", need)
            self.open_keys[f"data.quantities.{name}"] = need
        if "sigma" not in roles.headings.keys() | roles.candidates.keys():
            self._line(
                "# sigma = 0.01", "the standard deviation of a reading, in the readings' unit"
            )
            self.notes.append(
                "The table has no standard deviations. Set data.sigma if you know the noise level."
            )
        self._note_doubts()

    def _write_columns(self) -> None:
        roles = self._roles
        if not roles.contents.has_header:
            self.notes.append(f"The table has no header, and is read as {self.found['columns']}.")
            return
        self._comment("Which heading is which column:")
        for name, heading in roles.headings.items():
            self._line(f"columns.{name} = {_quoted(heading)}")
            if name_key(split_unit(heading)[0]) != name:
                self.notes.append(f"The column '{heading}' is taken to be '{name}'.")
        for name, headings in roles.candidates.items():
            need = f"the heading of {_MEANINGS.get(name, f'the column {name}')}"
            need += f", from: {listed(headings)}" if headings else ", which the table seems to lack"
            if name == "experiment":
                need += (
                    f". The experiments are named after '{headings[0]}'. If all rows are of one "
                    "experiment, delete this line and all experiments but one"
                )
            elif name == "sigma":
                need += ". If none holds them in the readings' unit, delete this line"
            self._line(f"columns.{name} = {_OPEN}", need)
            self.open_keys[f"data.columns.{name}"] = need

    def _note_doubts(self) -> None:
        roles = self._roles
        offered = {heading for headings in roles.candidates.values() for heading in headings}
        if unused := [heading for heading in roles.spare if heading not in offered]:
            self.notes.append(f"These columns have no role in the case: {listed(unused)}.")
        if roles.repeats:
            self.notes.append(
                f"{roles.repeats:,} row(s) repeat the place of another, and count as repeated "
                "readings. If their sources or conditions differ, tell them apart in a column "
                "'experiment'."
            )
        if len(roles.names_in("component")) > 1:
            self.notes.append(
                "The table has several components, which need a model of your own. "
                "`resesop init elasticity` writes one."
            )
        points = points_of(roles, self._axes)
        try:
            outside = locate(self._mesh, points).outside.sum()
        except ModelError as error:
            raise InputError(f"{roles.contents.table.path}: {error}") from None
        if outside:
            self.notes.append(
                f"{outside:,} of the table's {len(points):,} places lie outside the mesh. The "
                f"table has {describe_extent(points)}, and the mesh "
                f"{describe_extent(self._mesh.points)}. Check "
                "the coordinates and their units, or set data.drop_outside = true."
            )

    def _write_experiments(self) -> None:
        names = self._roles.names_in("experiment")
        groups = self._groups or [WHOLE_BOUNDARY]
        self.found["experiments"] = listed(names) if names else "one"
        self._lines.append("")
        self._comment(
            "An experiment is one set of sources and boundary conditions. A value is a number, or "
            f"an expression in {', '.join(self._axes + 't' * self._is_transient)} in quotes."
        )
        group, point = _key(groups[0]), ", ".join(self._axes)
        self._lines += [
            "#   source     f, the inflow per volume (per area in 2D); 0 if there is none",
            "#   dirichlet  the fixed value of u on a group; delete each group that has none",
            "# No flux crosses a group that has no condition. You can also add:",
            f"#   neumann = {{ {group} = 2 }}  # the inflow a du/dn",
            f"#   robin = {{ {group} = {{ coefficient = 2, ambient = 20 }} }}",
            f"#   point_sources = [{{ at = [{point}], rate = 2 }}]  # or at = a point group's name",
        ]
        self.open_keys["experiment.source"] = "the source f in each experiment, or 0"
        self.open_keys["experiment.dirichlet"] = (
            f"the fixed values of u on {listed(groups)}. Delete each group that has none"
        )
        for number, name in enumerate(names or [""]):
            self._lines += [""] * bool(number) + ["[[experiment]]"]
            if name:
                self._line(f"name = {_quoted(name)}")
            self._line(f"source = {_OPEN}")
            self._line(f"dirichlet = {_open_table(groups)}")
            if self._is_transient:
                self._line(f"initial = {_OPEN}", "" if number else "u at time.start")
                self.open_keys["experiment.initial"] = "u at time.start, in each experiment"


_MEANINGS = {
    "value": "the readings",
    "sigma": "the standard deviations",
    "experiment": "the experiments' names",
    "time": "the times",
} | {axis: f"the coordinate {axis}" for axis in "xyz"}


def _quoted(text: str) -> str:
    return tomli_w.dumps({"key": text}).removeprefix("key = ").rstrip()


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _open_table(names: Iterable[str]) -> str:
    return f"{{ {', '.join(f'{_key(name)} = {_OPEN}' for name in names)} }}"
