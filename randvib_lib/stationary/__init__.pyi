from ._closure import closure as closure
from ._decomposition import decomposition as decomposition
from ._exact import exact as exact
from ._fokker_planck import fokker_planck as fokker_planck
from ._linearization import linearization as linearization
from ._simulation import simulation as simulation
from ._spectrum import spectrum as spectrum
