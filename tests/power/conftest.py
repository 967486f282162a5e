import pytest

TRIANGLE = """\
function mpc = triangle
% Three buses near Mâcon; it's a [made-up] grid.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
\t1\t3\t0\t0\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t2\t2\t40\t5\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
\t5\t1\t110.5\t9\t0\t0\t1\t1\t0\t230\t1\t1.1\t0.9;
];
mpc.gen = [
\t1\t0\t0\t50\t-50\t1\t100\t1\t200\t10;
\t2\t0\t0\t50\t-50\t1\t100\t1\t80\t0;
];
mpc.branch = [
\t1\t2\t0.01\t0.1\t0\t90\t0\t0\t0\t0\t1\t-30\t30;
\t2\t5\t0.01\t0.2\t0\t70\t0\t0\t0\t0\t1\t-30\t30;
\t1\t5\t0.02\t0.25\t0\t0\t0\t0\t0\t0\t1\t-30\t30;
];
mpc.gencost = [
\t2\t0\t0\t3\t0.02\t14\t0\t0;
\t1\t0\t0\t2\t0\t0\t80\t2400;
];
mpc.bus_name = {
\t'Mâcon';
\t'50% ... }';
\t'O''Hare';
};
"""


@pytest.fixture(scope="session")
def triangle():
    """The text of a small case file."""
    return TRIANGLE


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    """A function that writes text or bytes to a file and returns its path."""
    folder = tmp_path_factory.mktemp("input")

    def write(content, name="triangle.m"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return write
