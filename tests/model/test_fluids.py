"""The models against their limits and against exact theory, and ducts with them against closed forms."""

import numpy as np
import pytest
from scipy import integrate, special
from wall_cases import AIR, LENGTH, PLATE, RHO, C, duct, of_fluid, through

import hdg_helmholtz as hdg
from hdg_helmholtz import fluids
from hdg_helmholtz.adaptivity.band_results import DeferredResult
from hdg_helmholtz.model.absorption_tables import read_bands

MU = AIR.viscosity
WOOL, FOAM = fluids.miki(12e3), fluids.jca(10_900, 0.99, 1.02, 100e-6, 130e-6)
SLIT, HOLES = fluids.narrow(gap=4e-4), fluids.perforate(4e-4, 4e-4, 0.01)
DEPTH = LENGTH - PLATE


@pytest.mark.parametrize(
    ("celsius", "speed", "density", "viscosity"), [(0, 331.3, 1.292, 1.72e-5), (20, 343.2, 1.204, 1.81e-5)]
)
def test_air_has_its_tabulated_values(celsius, speed, density, viscosity):
    air = fluids.air(celsius)
    assert (air.speed, air.density) == pytest.approx((speed, density), rel=3e-4)
    assert air.viscosity == pytest.approx(viscosity, rel=3e-3)


def test_miki_has_the_fit_in_its_original_units():
    (c, rho), share = of_fluid(WOOL, 1000), 1000 / 12e3
    assert rho * c / (RHO * C) == pytest.approx(1 + (0.070 - 0.107j) * share**-0.632, rel=2e-3)
    assert C / c == pytest.approx(1 + (0.109 - 0.160j) * share**-0.618, rel=2e-3)


@pytest.mark.parametrize(
    ("fluid", "resistivity", "porosity"),
    [(FOAM, 10_900, 0.99), (SLIT, 12 * MU / 4e-4**2, 1), (fluids.narrow(2e-4), 8 * MU / 2e-4**2, 1)],
)
def test_slow_flow_is_viscous_and_isothermal(fluid, resistivity, porosity):
    c, rho = of_fluid(fluid, 1e-3)
    assert 2e-3j * np.pi * rho == pytest.approx(resistivity, rel=1e-4)
    assert rho * c**2 == pytest.approx(101_325 / porosity, rel=1e-4)


@pytest.mark.parametrize(
    ("fluid", "porosity", "tortuosity"),
    [
        (fluids.narrow(4e-3), 1, 1),
        (fluids.narrow(gap=4e-3), 1, 1),
        (fluids.jca(2e2, 0.5, 20, 4e-3, 4e-3), 0.5, 20),
    ],
)
def test_thin_boundary_layers_damp_as_kirchhoff_found(fluid, porosity, tortuosity):
    omega, (c, rho) = 2 * np.pi * 4000, of_fluid(fluid, 4000)
    loss = np.sqrt(MU / (2 * RHO * omega)) / 4e-3 * (1 + 0.4 / np.sqrt(0.71))
    assert C / c / np.sqrt(tortuosity) - 1 == pytest.approx((1 - 1j) * loss, rel=0.02)
    assert rho == pytest.approx(RHO * tortuosity / porosity, rel=0.02)


@pytest.mark.parametrize("hz", [50, 500, 5000])
def test_maas_formula_is_near_the_exact_impedance_of_its_holes(hz):
    d, t, omega = 4e-4, 1e-2, 2 * np.pi * hz
    x = d / 2 * np.sqrt(-1j * omega * RHO / MU)
    exact = -1j * omega * RHO * t * special.jv(0, x) / special.jv(2, x) + 0.85j * omega * RHO * d
    found = 0.05 * fluids.perforate(d, t, 0.05).function(hz)
    assert (found.real, found.imag) == pytest.approx((exact.real, exact.imag), rel=0.07)


@pytest.mark.parametrize("coefficient", [0, 0.02, 0.3, 0.95])
def test_a_wall_absorbs_its_share_of_a_diffuse_field(coefficient):
    z = hdg.Robin(absorption=coefficient).absorber.impedance

    def absorbed(angle):
        return (1 - ((z * np.cos(angle) - 1) / (z * np.cos(angle) + 1)) ** 2) * np.sin(2 * angle)

    assert z > 1.5
    assert integrate.quad(absorbed, 0, np.pi / 2)[0] == pytest.approx(coefficient, abs=1e-9)


def test_bands_are_interpolated_held_and_capped():
    absorber = hdg.Robin(absorption={"1k": 1.1, 125: 0.1, "500 Hz": 0.5}).absorber
    found = [absorber.coefficient(hz) for hz in (20, 125, 250)]
    with pytest.warns(hdg.AccuracyWarning, match="above 0.951: 1.1 at 1000 Hz"):
        found += [absorber.coefficient(hz) for hz in (1000, 8000)]
    assert found == pytest.approx([0.1, 0.1, 0.3, 0.951, 0.951], abs=3e-4)
    assert absorber.held_beyond([100, 500]) == "0.1 below 125 Hz"


def normal(coefficient, rho_c=RHO * C):
    reflected = np.sqrt(1 - coefficient)
    return rho_c * (1 + reflected) / (1 - reflected)


def as_medium(fluid):
    return [], [hdg.Medium("behind", fluid=fluid)], lambda hz: through(None, DEPTH, hz, *of_fluid(fluid, hz))


def as_wall(condition, impedance):
    return [condition], [], lambda hz: through(impedance(hz), DEPTH, hz)


def rising(hz):
    return 0.2 + 0.6 * np.clip(np.log2(hz / 250) / 2, 0, 1)


# Each: its walls, its media, and the impedance before the plate.
ENDS = {
    "miki": as_medium(WOOL),
    "jca": as_medium(FOAM),
    "narrow": as_medium(SLIT),
    "miki layer": as_wall(
        hdg.Robin("end", impedance=WOOL.layer(0.04)), lambda hz: through(None, 0.04, hz, *of_fluid(WOOL, hz))
    ),
    "jca layer": as_wall(
        hdg.Robin("end", impedance=FOAM.layer(0.04)), lambda hz: through(None, 0.04, hz, *of_fluid(FOAM, hz))
    ),
    "panel": as_wall(
        hdg.Robin("end", impedance=HOLES + AIR.layer(0.04)),
        lambda hz: HOLES.function(hz) + through(None, 0.04, hz),
    ),
    "absorber": as_wall(
        hdg.Robin("end", absorption={250: 0.2, 1000: 0.8}, incidence="normal"), lambda hz: normal(rising(hz))
    ),
    "screen": ([hdg.Transfer("plate", impedance=300), hdg.Robin("end")], [], lambda hz: 300 + RHO * C),
    "perforate": (
        [hdg.Transfer("plate", impedance=HOLES)],
        [],
        lambda hz: HOLES.function(hz) + through(None, DEPTH, hz),
    ),
    "absorber behind wool": (
        [hdg.Robin("end", absorption={250: 0.2, 1000: 0.8}, incidence="normal")],
        [hdg.Medium("behind", fluid=WOOL)],
        lambda hz: through(normal(rising(hz), np.prod(of_fluid(WOOL, hz))), DEPTH, hz, *of_fluid(WOOL, hz)),
    ),
}
SPACES = {"2D": (2, None), "3D": (3, None), "revolved": (2, "x")}
QUICK = ("perforate", "2D"), ("absorber behind wool", "revolved")


@pytest.mark.parametrize(
    ("name", "space"),
    [
        pytest.param(name, space, marks=[] if (name, space) in QUICK else pytest.mark.slow)
        for name in ENDS
        for space in SPACES
    ],
)
def test_a_band_in_a_duct_matches_its_closed_form(name, space):
    (walls, media, before_plate), (dim, axis), tol = ENDS[name], SPACES[space], 1e-4
    problem = hdg.Problem(
        duct(dim),
        frequency=200,
        media=[*media, hdg.Medium(fluid=AIR)],
        boundary=[*walls, hdg.Neumann("inlet", velocity=-1), hdg.Neumann()],
        axis=axis,
    )
    outputs = (
        hdg.InputImpedance("inlet"),
        hdg.ReflectionCoefficient("inlet"),
        hdg.AbsorptionCoefficient("inlet"),
    )
    results = list(hdg.sweep(problem, np.linspace(150, 3000, 58), tol=tol, outputs=outputs))
    assert sum(isinstance(result, DeferredResult) for result in results) > 50
    for result in results:
        Z = through(before_plate(result.frequency), PLATE, result.frequency)
        R = (Z - RHO * C) / (Z + RHO * C)
        assert result.converged
        for found, right, floor in zip(result.outputs, (Z, R, 1 - abs(R) ** 2), (RHO * C / 100, 0.1, 0.1)):
            assert found.value == pytest.approx(right, rel=tol, abs=tol * floor)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hdg.Robin(absorption=-0.1), "absorption must be .* a share"),
        (lambda: hdg.Robin(absorption={125: 15}), "not in percent"),
        (lambda: hdg.Robin(absorption={1: 0.5}), "in Hz"),
        (lambda: hdg.Robin(absorption=[0.1, 0.2]), "absorption must be"),
        (lambda: hdg.Robin(absorption=0.1, impedance=400), "either"),
        (lambda: hdg.Robin(impedance=400, incidence="normal"), "belongs to an absorption"),
        (lambda: hdg.Medium(fluid=AIR, speed=300), "Leave one of the two out"),
        (lambda: hdg.Medium(), "needs a speed"),
        (lambda: fluids.miki(20), "flow_resistivity .* Pa s/m"),
        (lambda: fluids.jca(1e4, 30, 1, 1e-4, 2e-4), "porosity .* not in percent"),
        (lambda: fluids.jca(1e4, 0.9, 1, 100, 200), "viscous_length .* in metres"),
        (lambda: fluids.perforate(1, 1, 0.1), "hole_diameter .* in metres"),
        (lambda: fluids.narrow(), "either the radius"),
        (lambda: fluids.narrow(1e-3, host=WOOL), "The host's speed"),
        (lambda: WOOL.layer(50), "thickness .* in metres"),
    ],
)
def test_values_out_of_range_are_refused(make, message):
    with pytest.raises(hdg.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fluids.air(293.15), "kelvin"),
        (lambda: fluids.air(293), "kelvin"),
        (lambda: fluids.air(700), "holds from"),
        (lambda: of_fluid(WOOL, 50), "120 to 12000 Hz"),
        (lambda: of_fluid(FOAM, 2e5), "smaller than the wavelength"),
        (lambda: of_fluid(fluids.narrow(0.05), 2000), "below the wavelength"),
        (lambda: fluids.perforate(3e-3, 1e-3, 0.3), "each hole on its own"),
        (lambda: HOLES.function(3e4), "quarter of the wavelength"),
    ],
)
def test_a_model_warns_outside_its_range(make, message):
    with pytest.warns(hdg.AccuracyWarning, match=message):
        make()


@pytest.mark.serial
@pytest.mark.parametrize(
    "content",
    [
        b"125,0.1\n1000,0.25\n2000,0.5\n",
        "\ufeffWool 5 cm\r\nHz;\u03b1\r\n125;0,10\r\n1000;0,25;gemessen\r\n2000;0,5\r\n;\r\n".encode(),
        "f\talpha\r\n2000\t0.5\r\n125\t.1\r\n1000\t0.25\r\n".encode("utf-16"),
        b'Hz,125,1k,2 kHz\nwool,"0,1","0,25","0,5"\n',
        b"# a remark\n125 Hz  10 %\n1000 Hz  25%\n2000 Hz  50%",
        b"alpha,frequency\r0.1,125\r0.25,1000\r0.5,2000\r",
    ],
)
def test_a_table_of_coefficients_reads_however_it_was_saved(content, tmp_path):
    (tmp_path / "wool.csv").write_bytes(content)
    assert read_bands(tmp_path / "wool.csv") == pytest.approx({125: 0.1, 1000: 0.25, 2000: 0.5})


@pytest.mark.serial
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("125,0.1,0.2\n250,0.2,0.3\n500,1,1", "not two finite numbers"),
        ("125;0,1\n250;\n500;0,3", "not two finite numbers"),
        ("f,alpha\n125,n/a\n250,0.2\n500,0.3", "not two finite numbers"),
        ("125;0,1\n500;0,2\n1.000;0,3", "in Hz"),
        ("f,alpha (%)\n125,1\n250,1.5\n500,1", "percent"),
        ("125,250,500\n0.1,0.2", "3 frequencies and 2 coefficients"),
        ("125,0.1\n125,0.2\n250,0.3", "two values"),
        ("", "no rows"),
    ],
)
def test_a_doubtful_table_is_refused(content, message, tmp_path):
    (tmp_path / "wool.csv").write_text(content)
    with pytest.raises(hdg.InputError, match=message):
        read_bands(tmp_path / "wool.csv")
