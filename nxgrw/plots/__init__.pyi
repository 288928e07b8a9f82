from ._bulk import mobility_against_direction as mobility_against_direction
from ._curves import histogram as histogram
from ._curves import mobility_against_density as mobility_against_density
from ._curves import mobility_against_temperature as mobility_against_temperature
from ._curves import poole_frenkel as poole_frenkel
from ._curves import time_against_disorder as time_against_disorder
from ._curves import transient as transient
from ._film import film as film
