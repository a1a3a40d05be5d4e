"""A file that is too large is refused quickly, by a process with little memory and time."""

import gzip
import json
import subprocess
import sys
import zipfile

import pytest
from quick_compile import with_usual_allocator

from ucjax.formats.input_file import MOST_BYTES

MEMORY, CPU_SECONDS = 600 * 2**20, 10
MEGABYTE = b" " * 2**20
UNITS = "pmin,pmax,linear,initial status\n"
# The command, which must not have loaded a heavy library by the time it refuses.
COMMAND = f"""
import resource, sys
resource.setrlimit(resource.RLIMIT_CPU, ({CPU_SECONDS}, {CPU_SECONDS}))
resource.setrlimit(resource.RLIMIT_AS, ({MEMORY}, {MEMORY}))
from ucjax.cli.main import main
status = main(["solve", sys.argv[1]])
sys.exit(99 if sys.modules.keys() & {{"jax", "pandas", "pypsa"}} else status)
"""


def large_file(path):
    with path.open("wb") as file:
        file.truncate(MOST_BYTES + 1)


def gzip_bomb(path):
    path.write_bytes(gzip.compress(MEGABYTE) * 4096)


def workbook_bomb(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as sheet,
    ):
        sheet.writelines([MEGABYTE] * 65)


def deep(path):
    path.write_text('{"description": "}}]]", "demand": ' + "[" * 1_000_000)


def many_lists(path):
    path.write_text('{"demand": [' + "[]," * 10_000_000)


def many_units(path):
    units = dict.fromkeys(range(100_001), 0)
    path.write_text(json.dumps({"time_periods": 1, "demand": 1, "thermal_generators": units}))


def long_horizon(path):
    path.write_text(json.dumps({"Parameters": {"Time (h)": 1e11}, "Buses": {}, "Generators": {}}))


def long_table(path):
    path.mkdir()
    (path / "units.csv").write_text(UNITS + "1,2,3,4\n")
    (path / "demand.csv").write_text("load\n" + "1\n" * 110_001)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
@pytest.mark.parametrize(
    ("write", "message"),
    [
        (large_file, "is larger than the limit of 256 MiB"),
        (gzip_bomb, "unpacks to more than the limit of 256 MiB"),
        (workbook_bomb, "unpacks to more than the limit of 64 MiB"),
        (deep, "the limit is 32 levels"),
        (many_lists, "the limit of 3,000,000 lists and objects"),
        (many_units, "100,001 assets is over the limit"),
        (long_horizon, "100,000,000,000 periods is over the limit"),
        (long_table, "110,001 periods is over the limit"),
    ],
)
def test_a_quick_refusal(tmp_path, write, message):
    write(path := tmp_path / "case")
    done = subprocess.run(
        [sys.executable, "-c", COMMAND, path],
        capture_output=True,
        text=True,
        env=with_usual_allocator() | {"OPENBLAS_NUM_THREADS": "1"},  # each thread reserves memory
    )
    assert done.returncode == 2
    assert message in done.stderr
