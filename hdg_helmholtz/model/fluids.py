"""Fluids and impedances from the numbers on a data sheet, in SI units and for the factor exp(+i omega t).

A porous medium or a narrow duct is an equivalent fluid, whose speed and density are complex and depend on the
frequency. Its velocity is the volume flow for each unit of the whole area. docs/materials.md has the sources.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from hdg_helmholtz import checks
from hdg_helmholtz.exceptions import InputError, warn
from hdg_helmholtz.model.data import Datum, PerFrequency, at_frequency

__all__ = ["Fluid", "air", "jca", "miki", "narrow", "perforate"]

ZERO_CELSIUS, ATMOSPHERE = 273.15, 101_325
GAS_CONSTANT, HEAT_RATIO, PRANDTL = 287.05, 1.4, 0.71  # Those of dry air.
VISCOSITY_AT_ZERO, SUTHERLAND = 1.716e-5, 110.4  # In Pa s and in K, for Sutherland's law.
IDEAL_AIR = -100, 300  # In degrees Celsius. Within these, the ratio of the heats is 1.4 to about 1%.
USUAL_KELVIN = 273, 288, 293, 298  # Those of 0, 15, 20 and 25 degrees Celsius.
MIKI_RANGE = 0.01, 1.0  # Of the frequency over the flow resistivity, in SI units.
SMALL_PORES = 0.3  # The largest wavenumber times a pore's size, at which a medium still looks uniform.
THIN_TUBE = 0.5  # The same for a tube's radius. Its first cross mode cuts on at 1.84.
LEAST_RADIUS = 1e-5  # In metres. In a narrower tube, a gas slips along the wall.
SPARSE_HOLES = 0.2  # Up to this porosity, Maa's end corrections of single holes serve.


class Impedance(PerFrequency):
    """One that comes from a model, in Pa s/m. Those of parts that lie behind each other add up."""

    def __add__(self, other: "Impedance | complex") -> "Impedance":
        return Impedance(lambda hz: self.function(hz) + at_frequency(other, hz, "An impedance"))

    __radd__ = __add__


@dataclass(frozen=True)
class Fluid:
    """What a `Medium` is made of. With a viscosity in Pa s, it can be the `host` of a model too."""

    speed: Datum
    density: Datum
    _: KW_ONLY
    viscosity: float | None = None
    prandtl: float = PRANDTL
    heat_ratio: float = HEAT_RATIO

    def layer(self, thickness: float) -> Impedance:
        """Return the impedance of so many metres of it on a rigid wall, for sound that meets it head-on."""
        thickness = checks.between(thickness, "thickness", 1e-6, 10, "in metres")

        def impedance(hz: float) -> complex:
            c, rho = (at_frequency(datum, hz, "The fluid") for datum in (self.speed, self.density))
            return -1j * rho * c / cmath.tan(2 * math.pi * hz / c * thickness)

        return Impedance(impedance)


def air(temperature: float = 20) -> Fluid:
    """Return dry air without loss, at one atmosphere and a temperature in degrees Celsius."""
    celsius = checks.between(temperature, "temperature", -190, 2000, "in degrees Celsius")
    has_kelvins_decimals = celsius > ZERO_CELSIUS - 50 and math.isclose(celsius % 1, ZERO_CELSIUS % 1)
    if has_kelvins_decimals or celsius in USUAL_KELVIN:
        warn(f"The temperature is in degrees Celsius, and {celsius:g} looks like kelvin. Subtract 273.15.")
    elif not IDEAL_AIR[0] <= celsius <= IDEAL_AIR[1]:
        warn(
            "The model of air holds from {} to {} degrees Celsius. Give a speed and a density.".format(
                *IDEAL_AIR
            )
        )
    T = ZERO_CELSIUS + celsius
    viscosity = VISCOSITY_AT_ZERO * (T / ZERO_CELSIUS) ** 1.5 * (ZERO_CELSIUS + SUTHERLAND) / (T + SUTHERLAND)
    return Fluid(
        math.sqrt(HEAT_RATIO * GAS_CONSTANT * T), ATMOSPHERE / (GAS_CONSTANT * T), viscosity=viscosity
    )


def miki(flow_resistivity: float, *, host: Fluid | None = None) -> Fluid:
    """Return Miki's fit (1990) to fibrous absorbers of a porosity near 1. The resistivity is in Pa s/m^2."""
    sigma, gas = _resistivity(flow_resistivity), _Host(host)
    low, high = (sigma * each for each in MIKI_RANGE)

    def density_and_modulus(omega: float) -> tuple[complex, complex]:
        hz = omega / (2 * math.pi)
        if hz < low * (1 - 1e-9) or hz > high * (1 + 1e-9):
            warn(
                f"Miki's model was fitted from {low:g} to {high:g} Hz for this flow resistivity, and is used "
                "outside that range. The jca model holds at lower frequencies too."
            )
        X = 1e3 * hz / sigma
        impedance = gas.rho * gas.c * (1 + (5.50 - 8.43j) * X**-0.632)
        speed = gas.c / (1 + (7.81 - 11.41j) * X**-0.618)
        return impedance / speed, impedance * speed

    return _equivalent(density_and_modulus)


def jca(
    flow_resistivity: float,
    porosity: float,
    tortuosity: float,
    viscous_length: float,
    thermal_length: float,
    *,
    host: Fluid | None = None,
) -> Fluid:
    """Return the Johnson-Champoux-Allard model of a porous medium with a rigid frame. Lengths are in m."""
    sigma, phi, gas = _resistivity(flow_resistivity), _porosity(porosity), _Host(host)
    alpha = checks.between(tortuosity, "tortuosity", 1, 20, "a ratio without a unit")
    viscous = checks.between(viscous_length, "viscous_length", 1e-8, 0.01, "in metres")
    thermal = checks.between(thermal_length, "thermal_length", 1e-8, 0.01, "in metres")
    if thermal < viscous:
        warn("The thermal length is below the viscous one, which no pores have. They may have been swapped.")

    def density_and_modulus(omega: float) -> tuple[complex, complex]:
        if omega / gas.c * thermal > SMALL_PORES:
            warn("The jca model needs pores that are far smaller than the wavelength, and these are not.")
        inertia = 1j * omega * gas.rho * alpha / (sigma * phi)
        drag = cmath.sqrt(1 + 4 * alpha * gas.mu * inertia / (sigma * phi * viscous**2)) / inertia
        lag = 1j * omega * gas.rho * gas.prandtl * thermal**2 / (8 * gas.mu)
        isothermal = 1 - 1 / (1 + cmath.sqrt(1 + lag / 2) / lag)
        return alpha * gas.rho / phi * (1 + drag), gas.modulus(isothermal) / phi

    return _equivalent(density_and_modulus)


def narrow(radius: float | None = None, *, gap: float | None = None, host: Fluid | None = None) -> Fluid:
    """Return the fluid in a round tube of some radius, or in a slit of some gap, with its walls' losses.

    This is Zwikker and Kosten's solution (1949). Give the walls no loss of their own.
    """
    if (radius is None) == (gap is None):
        raise InputError(
            "Give either the radius of a tube, or the gap between the walls of a slit, in metres."
        )
    name, given = ("radius", radius) if gap is None else ("gap", gap)
    half_width = checks.between(given, name, 1e-8, 0.5, "in metres") / (1 if gap is None else 2)
    gas, held_back = _Host(host), _held_in_tube if gap is None else _held_in_slit

    def density_and_modulus(omega: float) -> tuple[complex, complex]:
        if omega / gas.c * half_width > THIN_TUBE or half_width < LEAST_RADIUS:
            warn(
                f"The narrow model needs a {name} far below the wavelength, and above some hundredths of a "
                "millimetre. It is used outside that range."
            )
        shear = half_width * cmath.sqrt(1j * omega * gas.rho / gas.mu)
        return gas.rho / (1 - held_back(shear)), gas.modulus(held_back(shear * math.sqrt(gas.prandtl)))

    return _equivalent(density_and_modulus)


def perforate(
    hole_diameter: float, thickness: float, porosity: float, *, host: Fluid | None = None
) -> Impedance:
    """Return Maa's transfer impedance (1998) of a rigid plate with round holes, without flow through it."""
    d = checks.between(hole_diameter, "hole_diameter", 1e-6, 0.09, "in metres")
    t = checks.between(thickness, "thickness", 1e-6, 0.4, "in metres")
    phi, gas = _porosity(porosity), _Host(host)
    if phi > SPARSE_HOLES:
        warn(
            f"Maa's model takes each hole on its own. Above a porosity of {SPARSE_HOLES}, it overstates the "
            "mass of the air at their ends."
        )
    spacing = d * math.sqrt(math.pi / (4 * phi))

    def impedance(hz: float) -> complex:
        if max(spacing, t) > gas.c / hz / 4:
            warn("Maa's model needs a thickness, and holes' spacing, below a quarter of the wavelength.")
        omega = 2 * math.pi * hz
        x = d * math.sqrt(omega * gas.rho / (4 * gas.mu))
        resistance = 32 * gas.mu * t / d**2 * (math.sqrt(1 + x**2 / 32) + math.sqrt(2) / 32 * x * d / t)
        mass = gas.rho * t * (1 + 1 / math.sqrt(9 + x**2 / 2) + 0.85 * d / t)
        return (resistance + 1j * omega * mass) / phi

    return Impedance(impedance)


class _Host:
    """The constants of the fluid in the pores."""

    def __init__(self, given: Fluid | None) -> None:
        host = air() if given is None else checks.instance(given, "host", Fluid)
        names = "speed", "density", "viscosity", "prandtl", "heat_ratio"
        self.c, self.rho, self.mu, self.prandtl, self.gamma = (
            checks.positive(getattr(host, name), f"The host's {name}") for name in names
        )

    def modulus(self, isothermal: complex) -> complex:
        """Return the bulk modulus, if the walls hold this share of the fluid at their own temperature."""
        return self.rho * self.c**2 / (1 + (self.gamma - 1) * isothermal)


def _equivalent(density_and_modulus: Callable[[float], tuple[complex, complex]]) -> Fluid:
    def speed(hz: float) -> complex:
        density, modulus = density_and_modulus(2 * math.pi * hz)
        return cmath.sqrt(modulus / density)

    return Fluid(PerFrequency(speed), PerFrequency(lambda hz: density_and_modulus(2 * math.pi * hz)[0]))


def _held_in_tube(s: complex) -> complex:
    """Return the share of the section that the boundary layer holds back, for its shear number."""
    from scipy import special  # Slow to import.

    return complex(2 * special.ive(1, s) / (s * special.ive(0, s)))


def _held_in_slit(s: complex) -> complex:
    return cmath.tanh(s) / s


def _resistivity(value: float) -> float:
    return checks.between(value, "flow_resistivity", 200, 1e10, "in Pa s/m^2, not in kPa s/m^2")


def _porosity(value: float) -> float:
    return checks.between(value, "porosity", 1e-5, 1, "a share, not in percent")
