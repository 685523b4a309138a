"""Impedance tables, as people save them."""

import pytest

import hdg_helmholtz as hdg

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
    ],
)
def test_ordinary_tables(tmp_path, text):
    assert read(tmp_path, text)(150) == pytest.approx(2000.5 - 5000j)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('100,"2,500","-9,000"\n', "thousands"),
        ("100;2.500;-9.000\n", "thousands"),
        ("100,1,2\n#DIV/0!,1,2\n", "line 2"),
        ("100,1,2\n100,1,3\n", "two values"),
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
