"""Boundary conditions, as a user poses them. All but `Open` may hold on facets inside the domain too."""

from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar

from hdg_helmholtz.exceptions import InputError
from hdg_helmholtz.geometry.groups import Where
from hdg_helmholtz.model.absorption import Absorber, Absorption
from hdg_helmholtz.model.data import Datum, require_datum


@dataclass(frozen=True)
class Dirichlet:
    """u = value(x). The default is a pressure-release boundary."""

    where: Where = None
    value: Datum = 0

    def __post_init__(self) -> None:
        require_datum(self.value, "A Dirichlet value")


@dataclass(frozen=True)
class Neumann:
    """-q.n = value(x, n) - i omega velocity, with the outward normal velocity. The default is rigid.

    An inner wall moves as one, along its own normal: toward +x, +y or +z, whichever it faces most, or outward
    if it is closed.
    """

    where: Where = None
    value: Datum = 0
    _: KW_ONLY
    velocity: Datum = 0

    def __post_init__(self) -> None:
        require_datum(self.value, "A Neumann value")
        require_datum(self.velocity, "A velocity")


@dataclass(frozen=True)
class Robin:
    """-q.n + i omega u / impedance = value(x, n).

    Without an impedance the boundary absorbs: it takes rho c of the medium that it touches, and lets
    an incident wave in.

    Attributes:
        absorption: In place of the impedance: one coefficient, a dictionary from each band's frequency in Hz
            to its own, a `PerFrequency`, or the path of a table. It gives a real multiple of rho c.
        incidence: How that was measured: "diffuse" in a reverberation room, or "normal" in a tube.
    """

    where: Where = None
    value: Datum = 0
    _: KW_ONLY
    impedance: Datum | None = None
    absorption: Absorption | None = None
    incidence: str = "diffuse"
    absorber: Absorber | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        require_datum(self.value, "A Robin value")
        if self.impedance is not None:
            require_datum(self.impedance, "An impedance")
        if self.absorption is None:
            if self.incidence != "diffuse":
                raise InputError(
                    "An incidence belongs to an absorption coefficient. Give one, or leave it out."
                )
        elif self.impedance is not None:
            raise InputError("Give a wall either an impedance or an absorption coefficient.")
        else:
            object.__setattr__(self, "absorber", absorber := Absorber(self.absorption, self.incidence))
            object.__setattr__(self, "absorption", absorber.given)


@dataclass(frozen=True)
class Transfer:
    """A screen or a perforated plate inside the domain.

    The normal velocity is the same on both sides, and the pressure falls by the impedance times it.
    """

    where: Where
    _: KW_ONLY
    impedance: Datum
    value: ClassVar[Datum] = 0

    def __post_init__(self) -> None:
        require_datum(self.impedance, "A transfer impedance")
        if self.where is None:
            raise InputError("A transfer impedance needs `where`: the name of a group inside the domain.")


@dataclass(frozen=True)
class Open:
    """The fluid goes on for ever beyond this boundary. An absorbing layer is grown there to stand for it."""

    where: Where = None
    value: ClassVar[Datum] = 0


type Condition = Dirichlet | Neumann | Robin | Open | Transfer


def impedance_of(condition: Condition) -> Datum | None:
    """Return a condition's impedance, if it has one. That of an absorption coefficient is over rho c."""
    if isinstance(condition, Robin) and condition.absorber:
        return condition.absorber.impedance
    return getattr(condition, "impedance", None)


def follows_medium(condition: Condition) -> bool:
    """Tell whether its impedance is rho c of the medium that it touches, or a multiple of that."""
    return isinstance(condition, Robin) and condition.impedance is None
