"""The columns about fuels and emissions."""

from ucjax.formats.sheets.headings import Term, Vocabulary, units

# Fuel is measured as the user likes, but in one measure throughout: MMBtu, GJ or any other.
HEAT_RATE = units({"fuel/MWh": 1, "MMBtu/MWh": 1, "Btu/kWh": 1e-3, "GJ/MWh": 1, "kJ/kWh": 1e-3})
FUEL = units({"fuel": 1, "MMBtu": 1, "GJ": 1})
FUEL_PER_HOUR = units({"fuel/h": 1, "MMBtu/h": 1, "GJ/h": 1})
FUEL_PER_MW = units({"fuel/MW": 1, "MMBtu/MW": 1, "GJ/MW": 1})
FUEL_PRICE = units({"$/fuel": 1, "$/MMBtu": 1, "$/GJ": 1})
OF_FUEL = (HEAT_RATE, FUEL, FUEL_PER_HOUR, FUEL_PER_MW, FUEL_PRICE)

# What follows a pollutant's name and a colon. As in a budget, the unit is the user's own.
EMISSIONS = Vocabulary({"emissions": Term("emission, emission rate", {})})
