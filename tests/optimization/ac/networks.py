"""Small MATPOWER files whose answers can be worked out by hand."""

from pipeline.inputs.matpower.ac import read_ac_case


def bus(number, kind=1, pd=0, qd=0, gs=0, bs=0, low=0.9, high=1.1):
    return [number, kind, pd, qd, gs, bs, 1, 1, 0, 230, 1, high, low]


def gen(at, most=300, least=0, q=(-300, 300), pg=0, vg=1, status=1):
    return [at, pg, 0, q[1], q[0], vg, 100, status, most, least]


def branch(one, other, r=0, x=0.1, b=0, rate=0, short=0, tap=0, shift=0, status=1, angle=(0, 0)):
    return [one, other, r, x, b, rate, 0, short, tap, shift, status, *angle]


def price(linear, square=0, constant=0):
    return [2, 0, 0, 3, square, linear, constant]


def write(path, buses, gens, branches, costs, more=""):
    def table(name, rows):
        width = max(map(len, rows), default=0)
        lines = ["\t".join(map(str, row + [0] * (width - len(row)))) + ";" for row in rows]
        return "\n".join([f"mpc.{name} = [", *lines, "];"])

    tables = {"bus": buses, "gen": gens, "branch": branches, "gencost": costs}
    given = [table(name, rows) for name, rows in tables.items() if rows is not None]
    path.write_text("\n".join(["function mpc = small", "mpc.baseMVA = 100;", *given, more]))
    return path


def network(folder, *tables):
    return read_ac_case(write(folder / "small.m", *tables))


def two_towns(**line):
    """Two buses at 1 pu, with power for 10 and 30 $/MWh. The dear one has 100 MW of load."""
    return (
        [bus(1, 3, low=1, high=1), bus(2, 2, pd=100, low=1, high=1)],
        [gen(1), gen(2)],
        [branch(1, 2, **line)],
        [price(10), price(30)],
    )
