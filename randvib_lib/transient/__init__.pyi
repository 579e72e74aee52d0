from ._closure import closure as closure
from ._fokker_planck import fokker_planck as fokker_planck
from ._path_integration import path_integration as path_integration
from ._polynomial_expansion import polynomial_expansion as polynomial_expansion
from ._sample_paths import sample_paths as sample_paths
from ._simulation import simulation as simulation
