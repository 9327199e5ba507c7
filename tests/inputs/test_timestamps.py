from datetime import UTC, date, datetime, time

import openpyxl
import pytest

from resesop.errors import InputError
from resesop.inputs.clock import Clock
from resesop.inputs.tables import Column, read_table

HOURS = Clock(datetime(2024, 3, 1), "h")


@pytest.fixture
def times(tmp_path):
    def times(text, clock=HOURS, **headings):
        path = tmp_path / "log.csv"
        path.write_text(text)
        columns = [Column("time", clock=clock), Column("value", may_be_missing=True)]
        return read_table(path, columns, headings, "data.columns").columns["time"].tolist()

    return times


@pytest.mark.parametrize(
    "text",
    [
        "time,value\n0.5,1\n37,2",
        "t,date,value\n,2024-03-01T00:30:00,1\n,2024-03-02 13:00,2",
        "Timestamp,value\n20240301T003000,1\n2024-03-02 13:00:00.000,2",
        "Date/Time;value\n01.03.2024 00:30;1,5\n2.3.2024 13:00:00,0;2",
        "Datum;Uhrzeit;value\n01.03.24;00:30;1\n02.03.24;13:00;2",
        "date_time,value\n2024/03/01 12:30 AM,1\n2024/3/2 1:00:00 pm,2",
        "Date (mm/dd/yy),Time,value\n03/01/24,12:30 AM,1\n03/02/24,1:00 PM,2",
        "date,value\ndd/mm/yyyy hh:mm,m\n01/03/2024 00:30,1\n02/03/2024 13:00,2",
        'time,value\n01-Mar-2024 00:30:00,1\n"March 2, 2024 13:00",2',
        "time value\n2024-03-01 00:30 1\n2024-03-02 01:00 PM -2",
        "date time value\n2024-03-01 12:30 AM 1\n2024-03-02 13:00 2",
        "2024-03-01 00:30,1\n2024-03-02 13:00,2",
        "TOA5,site\nTIMESTAMP,RECORD,value\nTS,RN,m\n,,Avg\n"
        "2024-03-01 00:30:00,0,1\n2024-03-02 13:00:00,1,2",
    ],
)
def test_the_forms_of_loggers_give_the_same_times(times, text):
    assert times(text) == [0.5, 37]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("02/03/2024", "13/03/2024", [24, 288]),
        ("03/02/2024", "03/13/2024", [24, 288]),
        ("03.02.2024", "03.13.2024", [24, 288]),
        ("03/03/2024", "03/03/2024 24:00", [48, 72]),
        ("20240301", "1709251200", [20240301, 1709251200]),
    ],
)
def test_the_column_decides_how_it_is_read(times, first, second, expected):
    assert times(f"date,value\n{first},1\n{second},2") == expected


def test_zones_are_allowed_for(times):
    stamps = ["2024-03-01T01:00Z", "2024-03-01 03:00+01:00", "01.03.2024 01:30 GMT-1:30"]
    text = "time,value\n" + "".join(f"{stamp},1\n" for stamp in stamps)
    assert times(text, Clock(datetime(2024, 3, 1, tzinfo=UTC), "h")) == [1, 2, 3]
    with pytest.raises(InputError, match="lacks a time zone"):
        times(text)


def test_without_a_start_numbers_are_preferred_and_timestamps_refused(times):
    assert times("date,t,value\n2024-03-01,5,1", Clock()) == [5]
    with pytest.raises(InputError, match=r"row 2.*time.start.*2024-03-01T08:00:00"):
        times("date,value\n2024-03-01 08:00,1\n2024-03-01 09:00,1", Clock())


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("01/03/2024,1\n02/03/2024,1", "row 2.*2024-03-01 or 2024-01-03.*dd/mm/yyyy"),
        ("13/03/24,1", "2024-03-13 or 2013-03-24"),
        ("13/03/2024,1\n03/14/2024,1", "row 3.*no such date"),
        ("2024-02-30,1", "no such date"),
        ("2024-03-01 24:01,1", "no such time"),
        ("2024-03-01 13:00 PM,1", "no such time"),
        ("2024-03-01,1\n45353,1", "row 3.*a number among timestamps"),
        ("08:00,1", "has no date"),
        ("2024-03-01,1\n,1", "row 3.*empty"),
        ("2024-03-01 08:00 CET,1", "neither a number nor a timestamp"),
    ],
)
def test_doubtful_times_are_refused(times, rows, message):
    with pytest.raises(InputError, match=message):
        times(f"time,value\n{rows}")


def test_times_of_day_under_an_unknown_heading_are_not_lost(times):
    text = "date,clock,value\n2024-03-01,08:00,1"
    with pytest.raises(InputError, match=r"'clock' has times of day.*data.columns"):
        times(text)
    assert times(text, time="clock") == [8]


@pytest.mark.parametrize(
    "cells", [{"date": datetime(2024, 3, 2, 6)}, {"date": date(2024, 3, 2), "time": time(6)}]
)
def test_date_cells_of_a_workbook(tmp_path, cells):
    book = openpyxl.Workbook()
    book.active.append(list(cells))
    book.active.append(list(cells.values()))
    book.save(tmp_path / "log.xlsx")
    table = read_table(tmp_path / "log.xlsx", [Column("time", clock=HOURS)])
    assert table.columns["time"].tolist() == [30]


def test_dates_that_a_spreadsheet_saved_as_numbers_are_refused(tmp_path):
    def times(text):
        (tmp_path / "a.csv").write_text(text)
        column = Column("time", clock=Clock(datetime(2024, 6, 3), "h"))
        return read_table(tmp_path / "a.csv", [column]).columns["time"].tolist()

    with pytest.raises(InputError, match=r"row 2, column 'time'.*Format the column as dates"):
        times("Timestamp\n45446\n45446.25")
    assert times("time\n45446\n45446.25") == [45446, 45446.25]
    assert times("Timestamp\n0\n45446") == [0, 45446]
