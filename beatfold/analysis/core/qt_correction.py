"""Formulas that correct QT for the heart rate."""

from enum import StrEnum

from beatfold.analysis.core.species import Species


class QtCorrection(StrEnum):
    FRIDERICIA = "fridericia"
    BAZETT = "bazett"
    VAN_DE_WATER = "van-de-water"
    KMECOVA = "kmecova"
    MITCHELL = "mitchell"

    def corrected_ms(self, qt_ms: float, cycle_ms: float) -> float:
        if self is QtCorrection.VAN_DE_WATER:
            return qt_ms - _VAN_DE_WATER_SLOPE * (cycle_ms - 1000)
        reference_ms, exponent = _POWER_LAWS[self]
        return float(qt_ms / (cycle_ms / reference_ms) ** exponent)


_VAN_DE_WATER_SLOPE = 0.087  # Van de Water et al. (1989), from dogs

# The beat interval in ms at which QTc equals QT, and the exponent.
_POWER_LAWS = {
    QtCorrection.FRIDERICIA: (1000, 1 / 3),
    QtCorrection.BAZETT: (1000, 1 / 2),
    QtCorrection.KMECOVA: (150, 1 / 2),  # Kmecova and Klimas (2010), for rats
    QtCorrection.MITCHELL: (100, 1 / 2),  # Mitchell et al. (1998), for mice
}

_USUAL = {
    Species.DOG: QtCorrection.VAN_DE_WATER,
    Species.RAT: QtCorrection.KMECOVA,
    Species.MOUSE: QtCorrection.MITCHELL,
}


def usual_correction(species: Species) -> QtCorrection:
    return _USUAL.get(species, QtCorrection.FRIDERICIA)
