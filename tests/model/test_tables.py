"""Impedance tables, as people save them."""

import pytest

import hdg_helmholtz as hdg
from hdg_helmholtz.cli.values import datum

pytestmark = pytest.mark.serial


def read(tmp_path, text):
    (tmp_path / "z.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return hdg.PerFrequency.from_csv(tmp_path / "z.csv").function


@pytest.mark.parametrize(
    "text",
    [
        "100,2500.5,-9000\n200,1500.5,-1000",
        "f (Hz);Re(Z);Im(Z)\r\n100;2500,5;-9000\r\n200;1500,5;-1000\r\n;;\r\n".encode("utf-16"),
        "imag\tfrequency\treal\n-1000\t200\t1500.5\n-9000\t100\t2500.5\n",
        "Sample 7 of 12,,,\nfrequency,real,imag,\nHz,Pa s/m,Pa s/m,\n100,2500.5,-9000,\n200,1500.5,-1000,\n",
        "% Model: liner\n% freq (Hz)   real (Pa*s/m)   imag\n100   2500.5  -9e3\n200   1500.5  -1e3\n",
        "Real and imaginary parts against frequency\n100 2.5005D+03 -9000\n200 1500.5 -1d3\n",
        "imag (Pa s/m)  real part  frequency in Hz\n-9000 2500.5 100\n-1000 1500.5 200\n",
        "100\t\t2500.5\t-9000\n200\t1500.5\t\t-1000\n",
    ],
)
def test_ordinary_tables(tmp_path, text):
    assert read(tmp_path, text)(150) == pytest.approx(2000.5 - 5000j)


@pytest.mark.parametrize(
    "text",
    [
        "100,2500.5,-9000,first try\n200,1500.5,-1000,\n",
        "100,2500.5,-9000,a,b,c,d,e\n200,1500.5,-1000,noisy; see page 2\n",
        'f,Re,Im,Remarks\n100,2500.5,-9000\n200,1500.5,-1000,"phase, in deg; 3 runs"\n',
        "Hz;Re(Z);Im(Z);Bemerkung\n100;2500,5;-9000;gut, 2 mal\n200;1500,5;-1000;7\n",
        "note\timag\tf\treal\nrun 1\t-9000\t100\t2500.5\n\t-1000\t200\t1500.5\n",
        "imag,real,f,comment\n-9000,2500.5,100,\n-1000,1500.5,200,\n",
        '100,2500.5,-9000,"two\nlines, 3"\n200,1500.5,-1000,ok\n',
        "foam A,100,2500.5,-9000\nfoam A,200,1500.5,-1000\n",
        "100 2500.5 -9000 taken 2 times with the door open, at 20 C\n200 1500.5 -1000 ok; 1, 2\n",
        "# imag  real  freq (Hz)  notes of the day\n-9000 2500.5 100 ok\n-1000 1500.5 200\n",
        "100, 2500.5, -9000  # first\n200, 1500.5, -1000\n",
        "f,alpha,real,imag,phase\nHz,-,Pa s/m,Pa s/m,deg\n100,0.1,2500.5,-9000,3\n200,,1500.5,-1000,4\n",
        "run freq (Hz) real imag\n1 100 2500.5 -9000\n2 200 1500.5 -1000\n",
    ],
)
def test_remarks_and_named_columns(tmp_path, text):
    table = read(tmp_path, text)
    assert (table.frequencies, table.values) == ((100, 200), (2500.5 - 9000j, 1500.5 - 1000j))


@pytest.mark.parametrize("name", ["z.dat", "liner 2.5mm.DAT", "z.tab", "z.asc", "z.prn", "z.out"])
def test_a_case_file_takes_any_extension(tmp_path, name):
    (tmp_path / name).write_text("100 1 2 first\n200 3 4\n")
    assert datum(name, (), tmp_path).function(150) == 2 + 3j


def test_formulas_and_polar_tables_are_not_taken_for_tables(tmp_path):
    assert (datum("2.e3", (), tmp_path), datum("1 + 2.j", (), tmp_path)) == (2000, 1 + 2j)
    (tmp_path / "z.zma").write_text("100 8 30\n")
    with pytest.raises(hdg.InputError, match="magnitudes and phases"):
        datum("z.zma", (), tmp_path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('100,"2,500","-9,000"\n', "thousands"),
        ("100;2.500;-9.000\n", "thousands"),
        ("100,1,2\n#DIV/0!,1,2\n", "line 2"),
        ("100,1,2\n100,1,3\n", "two values"),
        ('100,"2,500.5","-9,000.5",ok\n200,1,2,ok\n', "line 1"),
        ('"1,250",812.5,-30.5,ok\n', "thousands"),
        ("1.250;812,5;-30,5\n", "thousands"),
        ('100,1,2,"a, "\n200,n/a,2,b\n', "line 2"),
        ("100,1,2,3\n", "more than three numbers"),
        ("100 1 2 3 ok\n", "more than three numbers"),
        ("100,1,2,ok\n200,1,5,2,ok\n", "line 2.*has more"),
        ("f,re,im\n100,1,2,3\n", "more than three numbers"),
        ("f,re,im,note\n100,1,5,2,5\n", "more than three numbers"),
        ("f,re 1,im 1,re 2,im 2\n100,1,2,3,4\n", "more than three numbers"),
        ("Frequency Real foam Imag foam\n100 1 2 3\n", "more than three numbers"),
        ("f,re,im,coherence\n100,,2,0.9\n", "line 2"),
        ("100,1,2,ok\n200,n/a,2,7\n", "line 2"),
        ("100 1 n/a bad 7\n200 1 2\n", "line 1"),
        ("1,kHz,2,3\n", "unit"),
        ("100 2 30 deg\n", "unit"),
        ("f,Re(Z/rho c),Im(Z/rho c),note\n100,2,3,ok\n", "another quantity"),
        ("f,re,im,note\nkHz,Pa s/m,Pa s/m,\n1,2,3,ok\n", "another quantity"),
        ("f,re,im,alpha\nHz,kPa s/m,kPa s/m,-\n1,2,3,4\n", "another quantity"),
        ("wavelength,modulus,theta,note\n1,2,3,ok\n", "another quantity"),
        ("f modulus theta note\n1 2 3 ok\n", "another quantity"),
        *(
            (f"{heading}\n100,2,3\n", "another quantity")
            for heading in (
                "# Frequency, Magnitude, Phase",
                "f,|Z|,arg(Z)",
                "f,Re(Z/rho c),Im(Z/rho c)",
                "f,Re (kPa s/m),Im",
                "f,Re admittance,Im",
                "f,Re,-Im",
                "kHz,Re,Im",
            )
        ),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, cause):
    with pytest.raises(hdg.InputError, match=cause):
        read(tmp_path, text)
