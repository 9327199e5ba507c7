from resesop.cli.doctor import _cause
from support import cli, python_path_with


def statuses(run):
    return {
        line[6:18].strip(): line[:6].strip() for line in run.stdout.splitlines() if line[0] != " "
    }


def test_a_working_installation_solves_on_two_ranks_and_leaves_no_files(tmp_path):
    run = cli("doctor", cwd=tmp_path)
    assert run.returncode == 0, run.stdout + run.stderr
    assert statuses(run) == dict.fromkeys(
        ["Python", "C compiler", "DOLFINx", "mpirun", "solve"], "ok"
    )
    assert "2 ranks" in run.stdout
    assert not list(tmp_path.iterdir())


def test_each_failed_check_prints_a_remedy(tmp_path):
    (tmp_path / "dolfinx.py").write_text("raise ImportError('libdolfinx.so is damaged')")
    run = cli("doctor", env=python_path_with(tmp_path) | {"CC": "absent-cc"})
    assert run.returncode == 1
    assert statuses(run) == {"Python": "ok", "C compiler": "FAIL", "DOLFINx": "FAIL"}
    for words in ("absent-cc", "apt install gcc", "libdolfinx.so is damaged", "[wheels]"):
        assert words in run.stdout
    assert not run.stderr


def test_a_notice_of_open_mpi_is_quoted_only_if_the_ranks_say_nothing():
    notice = f"{'-' * 74}\nmpirun has detected an attempt to run as root.\n\nAdvice.\n{'-' * 74}\n"
    assert _cause(notice) == "mpirun has detected an attempt to run as root."
    assert _cause(f"resesop: The disk is full.\n{notice}") == "resesop: The disk is full."
