import pytest

from pde_models.forward import memory
from support.runs import skip_pictures
from support.user import refusal, run

MISTAKES = {
    "mesh.cell=3": "mesh.cell: no such key. Did you mean 'cells'?",
    "Solver.method=lbfgs": "Did you mean 'solver'?",
    "experiment.2.sourec=1": "experiment.2.sourec: no such key. Did you mean 'source'?",
    "experiment.sourec=1": "Did you mean 'source'?",
    "unknown.noise=1": "It belongs under [synthetic].",
    "solver.method=lbfg": "Did you mean 'lbfgs'?",
    "unknown.norm=h1": "Did you mean 'H1'?",
    "solver.ctc=atuo": "Did you mean 'auto'?",
    "solver.ctc=2": "must be less than 1",
    'solver.ctc="0.1"': "Take the quotes away.",
    'mesh.cells="8"': "Take the quotes away.",
    "mesh.cells=[3, 0]": "mesh.cells.2: must be greater than or equal to 1, not 0.",
    "mesh=3": "mesh: must be a table",
    "unknown.regions=clay": "Write it as [a, b, ...].",
    "unknown.initial=": "unknown.initial: is missing",
    "unknown.initial={}": "unknown.initial: is empty",
    "unknown.initial=1,5": "decimal point",
    "unknown.initial=nan": "must be a finite number",
    'experiment.1.name=""': "experiment.1.name: is empty",
    "synthetic.sensors=0": "must be greater than or equal to 1",
    "synthetic.sensors=absent.csv": "absent.csv does not exist",
    "synthetic.sensors=~nobody-at-all/points.csv": "does not exist",
    f"synthetic.sensors={'x' * 300}": "does not exist",
    "experiment.1.dirichlet.lef=1": "Did you mean 'left'? It has: 'left', 'right'",
    "electrodes={ count = 8, width = 10 }": "[electrodes] has no meaning for diffusion",
    "model=; electrodes={ count = 8 }": "[electrodes] is for eit or ert only. Leave it out, or set",
    "calibration.drift=0": "calibration.drift has no meaning for diffusion: it is for eit only",
    "model.type=difusion": "model.type: 'difusion' is not a choice. Did you mean 'diffusion'?",
    "solver": "Write section.key=VALUE.",
    "mesh.cells.x=3": "is not a table",
    "experiment.3.source=1": "no experiment has the name, number or key '3'",
    "experiment.twoo.source=1": "Did you mean 'two'?",
    "synthetic.nosie=": "Did you mean 'noise'?",
    "unknown.initial=9**9**9": "is not finite",
    "mesh.cells=1000000": "GB of memory",
    "mesh.refine=1000000000000": "cannot be refined",
    "synthetic.refine=40": "GB of memory",
    "model.degree=99": "less than or equal to 4",
    "time={ end = 1, steps = 100000000 }": "less than or equal to 1000000",
    "time={ end = 1, steps = 2 }; synthetic.refine=1000000000000": "doubles time.steps",
    "time={ end = 1, steps = 2000 }; synthetic.sensors=100": "40,000,000 readings",
}


@pytest.mark.parametrize(("changes", "words"), MISTAKES.items(), ids=lambda text: text[:40])
def test_a_mistake_gets_one_line_with_advice(tmp_path, changes, words):
    [line] = refusal(tmp_path, *changes.split("; ")).splitlines()
    assert words in line


def test_several_mistakes_are_listed_with_the_misspelt_key_first(tmp_path):
    _, *lines = refusal(tmp_path, "unknown={ inital = 1 }", "mesh.cells=0").splitlines()
    keys = [line.split(":")[0].strip() for line in lines]
    assert keys == ["unknown.inital", "mesh.cells", "unknown.initial"]


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ("model.degree=4", "Lower model.degree"),
        ("time={ end = 1, steps = 99 }", "Lower time.steps"),
    ],
)
def test_a_state_must_fit_in_memory(tmp_path, monkeypatch, change, advice):
    monkeypatch.setattr(memory, "available_memory", lambda: 20_000)
    assert advice in refusal(tmp_path, change)


def test_a_run_goes_on_after_naming_a_key_without_effect(tmp_path, monkeypatch):
    skip_pictures(monkeypatch.setattr)
    answer = run(tmp_path, "unknown.length=0.1")
    assert answer.status == 0
    assert answer.err == 'warning: unknown.length has no effect with norm = "L2". Leave it out.\n'
