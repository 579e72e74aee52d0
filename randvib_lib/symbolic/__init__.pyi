from ._generator import adjoint as adjoint
from ._generator import generator as generator
from ._generator import phases as phases
