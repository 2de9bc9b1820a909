import numpy as np
import pytest

import aim_agents as aim
from aim_agents.tables import start_files

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
COUNTS = [[3, 0, 12], [1, 2, 0]]
PLAIN = "site,n_plus,n_minus\n0,3,1\n1,0,2\n2,12,0\n"


def read_counts(*arguments):
    return start_files.read(*arguments).counts[0].astype(np.int64)


def read(folder, text, encoding="utf-8"):
    (folder / "start.csv").write_bytes(text.encode(encoding))
    return read_counts(folder / "start.csv")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    counts = read(tmp_path, ("Départ\n" + PLAIN).replace("\n", end), encoding)
    assert counts.tolist() == COUNTS


@pytest.mark.parametrize(
    "text",
    [
        *(PLAIN.replace(",", each) for each in (";", "\t", " ", "   ", ", ", " | ")),
        "Start of run 7;;\n;;\nSite;N_PLUS;N Minus\n0;3,0;1,0\n\n1;0,0;2,0\n;;\n2;12,0;0,0\n;;",
        "sep=;\nsite;n+;n-\n0;3.0;1\n1;0;2\n2;1,2E+01;0",
        "site n_plus n_minus\n0 3,0 1,0\n1 0,0 2,0\n2 12,0 0,0\n",
        '"site","n_plus","n_minus"\n"0","3,0","1"\n"1","0","2"\n"2","12","0"\n',
        "site\trho\tm\n0\t4\t2\n1\t2\t−2\n2\t12\t12\n",
        ',m,note,ρ,site\n,12,"a, b",12,2\n,2,,4,0\n# checked\n,-2,x,2,1\n',
        "site,n_plus,n_minus\n1,3,1\n2,0,2\n3,12,0\n",
        "n_plus,n_minus\n3,1\n0,2\n12,0\n",
        "My start state\n0 3 1\n1 0 2\n2 12 0\n",
        "0,4,2\n1,2,-2\n2,12,12\n",
    ],
)
def test_spreadsheets_spellings(tmp_path, text):
    assert read(tmp_path, text).tolist() == COUNTS


@pytest.mark.parametrize("header", ["", "site n_plus n_minus", "Title\nsite,n_plus,n_minus"])
@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize("fmt", ["%.18e", "%d", "%8.3f"])
def test_savetxt(tmp_path, header, delimiter, fmt):
    np.savetxt(tmp_path / "a.txt", np.c_[range(3), *COUNTS], fmt, delimiter, header=header)
    assert read_counts(tmp_path / "a.txt").tolist() == COUNTS


def test_guesses_are_not_silent(tmp_path):
    with pytest.warns(UserWarning, match="read as site, n_plus, n_minus"):
        assert read(tmp_path, "0,3,1\n1,2,0\n").tolist() == [[3, 2], [1, 0]]
    with pytest.warns(UserWarning, match="lists 2 of the sites 0 to 3"):
        assert read(tmp_path, "site,rho,m\n0,1,1\n3,1,-1").tolist() == [[1, 0, 0, 0], [0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1,0,2", "\n1,x,2", r"row 4, column 2 \(n_plus\).*'x'"),
        ("1,0,2", "1,0.5,2", "row 3, column 2"),
        ("1,0,2", "1,0,-2", "row 3, column 3"),
        ("1,0,2", "1,0,", "row 3, column 3.*empty"),
        ("1,0,2", "1,nan,2", "row 3, column 2"),
        ("0,3,1", "#N/A,3,1", "row 2, column 1"),
        ("1,0,2", "1,0,0,2,0", "row 3 has 5 cells"),
        ("1,0,2", '1,"1,000",2', "row 3, column 2.*thousands"),
        ("1,0,2", "0,0,2", "rows 2 and 3 both have site 0"),
        ("1,0,2", "999999999999,0,2", "row 3, column 1.*10,000,000"),
        ("1,0,2", "1,1e400,2", "row 3, column 2"),
        ("1,0,2", f"1,{'9' * 9000},2", "row 3, column 2"),
        ("1,0,2", "1,1e9,1e9", "the most is 1,000,000,000"),
        ("1,0,2", "1," * 10**5, "row 3 is too long"),
        ("n_plus,n_minus", "rho,m", r"row 3, column 3 \(m\).*rho = 0"),
        ("n_plus,n_minus", "up,down", "needs the columns"),
        ("n_minus", "n_plus", "two columns n_plus"),
        (PLAIN, "", "no rows of numbers"),
        (PLAIN, "PK\x03\x04", "workbook"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_cell_is_named(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, PLAIN.replace(old, new))


def test_a_store_gives_its_last_frame(tmp_path):
    system = aim.System(sites=6, density=3)
    run = aim.simulate(system, 3, seed=1, store=tmp_path / "run")
    plus, minus = read_counts(tmp_path / "run")
    assert (plus + minus == run["rho"][-1]).all() and (plus - minus == run["m"][-1]).all()
    aim.simulate(system, 1, record=["m"], store=tmp_path / "thin")
    with pytest.raises(ValueError, match="both rho and m"):
        read_counts(tmp_path / "thin")


@pytest.mark.parametrize(
    "text",
    [
        '"site" "n_plus" "n_minus"\n"1" 0 3 1\n"2" 1 0 2\n"3" 2 1.2e+01 0\n',
        '"site"\t"rho"\t"m"\n"9"\t3\t12\t12\n"4"\t1\t4\t2\n"5"\t2\t2\t-2\n',
        '"n_plus","n_minus"\n"left end",3,1\n"b",0,2\n"c",12,0\n',
        '"site";"n_plus";"n_minus";"note"\n"1";0;3;1;""\n"2";1;0;2;"a"\n"3";2;12;0;NA\n',
        "site n_plus n_minus\n1 0 3 1\n2 1 0 2\n3 2 12 0\n",
        "site n_plus n_minus\na 0 3 1\nb 1 0 2\nc 2 12 0\n",
        '"","site","n_plus","n_minus"\n"1",0,3,1\n"2",1,0,2\n"3",2,12,0\n',
    ],
)
def test_r_row_names(tmp_path, text):
    assert read(tmp_path, text).tolist() == COUNTS


def test_a_spare_cell_is_not_taken_for_a_row_name_in_silence(tmp_path):
    with pytest.raises(ValueError, match="row 2 has 4 cells for 3 columns"):
        read(tmp_path, "site,n_plus,n_minus\n0,3,1,9\n1,0,2,9\n")
    with pytest.warns(UserWarning, match="R's row numbers"):
        read(tmp_path, "site,n_plus,n_minus\n1,3,1,9\n2,1,2,9\n3,2,2,9\n")
    with pytest.raises(ValueError, match=r"row 3, column 3 \(n_plus\).*'NA'"):
        read(tmp_path, '"site" "n_plus" "n_minus"\n"1" 0 3 1\n"2" 1 NA 2\n')


def test_sites_sets_the_length_of_a_sparse_table(tmp_path):
    (file := tmp_path / "a.csv").write_text("site,n_plus,n_minus\n1,3,0\n2,0,4\n")
    assert read_counts(file, 2).tolist() == [[3, 0], [0, 4]]
    with pytest.warns(UserWarning, match="lists 2 of the sites 0 to 3"):
        assert read_counts(file, 4).tolist() == [[0, 3, 0, 0], [0, 0, 4, 0]]
    for sites, message in ((1, "row 3 has site 2"), (1e13, "Lower `sites`"), (2.5, "whole")):
        with pytest.raises(ValueError, match=message):
            read_counts(file, sites)


PLANE = "lane,site,n_plus,n_minus\n0,0,3,1\n0,1,0,2\n0,2,1,1\n1,0,4,0\n1,1,0,0\n1,2,0,5\n"


@pytest.mark.parametrize(
    "text",
    [
        PLANE,
        "Site;LANE;n+;n-\n3;2;0;5\n1;1;3;1\n2;1;0;2\n3;1;1;1\n1;2;4;0\n2;2;0;0\n",
    ],
)
def test_a_column_of_lanes_makes_a_plane(tmp_path, text):
    assert read(tmp_path, text).tolist() == [[[3, 0, 1], [4, 0, 0]], [[1, 2, 1], [0, 0, 5]]]


def test_the_faults_of_a_plane_are_named(tmp_path):
    with pytest.warns(UserWarning, match="lists 5 of the sites 0 to 2 in lanes 0 to 1"):
        assert read(tmp_path, PLANE.replace("1,1,0,0\n", "")).shape == (2, 2, 3)
    with pytest.raises(ValueError, match="row 5 has lane 1, but with width = 1"):
        read_counts(tmp_path / "start.csv", 3, 1)
    for old, new, message in (
        ("1,1,0,0", "0,1,0,0", "rows 3 and 6 both have lane 0, site 1"),
        ("1,1,0,0", "-1,1,0,0", r"row 6, column 1 \(lane\)"),
        ("1,1,0,0", "9999999,9999999,0,0", "Lower `sites` or `width`"),
        ("site", "", "needs the columns"),
    ):
        with pytest.raises(ValueError, match=message):
            read(tmp_path, PLANE.replace(old, new))


def test_each_replica_of_a_table_gives_its_own_last_frame(tmp_path):
    rows = ["1,5,0,0,2", "0,5,0,1,1", "0,2,0,9,9", "1,2,0,9,9"]
    read(tmp_path, "\n".join(["replica,time,site,n_plus,n_minus", *rows]))
    assert start_files.read(tmp_path / "start.csv").counts.tolist() == [[[1], [1]], [[0], [2]]]


@pytest.mark.parametrize(
    "frames", [[(0, 10), (1, 10), (2, 6)], [(0, 10), (1, 5)], [(0, 10), (5, 10), (0, 10), (2, 10)]]
)
def test_a_table_that_is_cut_short_or_starts_its_clock_again_is_refused(tmp_path, frames):
    rows = [f"{time},{site},2,0" for time, sites in frames for site in range(sites)]
    (tmp_path / "run.csv").write_text("\n".join(["time,site,rho,m", *rows]))
    with pytest.raises(ValueError, match="cut short, or it joins runs"):
        start_files.read(tmp_path / "run.csv")
