import logging

import pytest

from resesop.errors import InputError
from resesop.inputs.tank import read_tank


@pytest.fixture
def read(tmp_path):
    def read(header, **headings):
        (tmp_path / "d.csv").write_text(f"{header}\n1,2,3,4,-0.5,5\n1,2,3,4,-0.5,6")
        return read_tank(tmp_path / "d.csv", headings=headings)

    return read


@pytest.mark.parametrize(
    ("header", "headings"),
    [
        ("a,b,m,n,u,i", {}),
        ("A,B,M,N,U [mV],I [mA]", {}),
        ("a,b,m,n,value,current", {}),
        ("a,b,m,n,Vp,In", {"value": "Vp", "current": "In"}),
        ("C1,C2,plus,minus,V,current", {"source": "c1", "sink": "c2", "value": "V"}),
    ],
)
def test_other_headings_give_the_same_readings(read, header, headings):
    readings = read(header, **headings)
    assert readings.currents.T.tolist() == [[5, -5, 0, 0], [6, -6, 0, 0]]
    assert readings.patterns.T.tolist() == [[0, 0, 1, -1]]
    assert readings.value.tolist() == [-0.5, -0.5]


def test_the_log_says_how_letters_are_read(read, caplog):
    caplog.set_level(logging.INFO)
    read("a,b,m,n,u,i")
    assert "a as source, b as sink, m as plus, n as minus, u as value, i as current" in caplog.text


@pytest.mark.parametrize(
    ("header", "headings", "message"),
    [
        ("C1,C2,P1,P2,V,I", {}, "C1, C2, P1, P2, V, I.*source, sink, plus, minus, value.*data.col"),
        ("source,sink,plus,n,value,i", {}, "no column 'minus'"),
        ("a,b,m,n,rhoa,k", {}, "no column 'value'"),
        ("a,b,m,n,u,i", {"x": "a"}, "Choose from: source, sink"),
        ("a,b,m,n,u,i", {"value": ["u", "i"]}, "not a list"),
    ],
)
def test_unclear_headings_are_refused(read, header, headings, message):
    with pytest.raises(InputError, match=message):
        read(header, **headings)
