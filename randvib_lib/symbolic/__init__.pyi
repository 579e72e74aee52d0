from ._generator import adjoint as adjoint
from ._generator import generator as generator
from ._generator import phases as phases
from ._gram_charlier import gram_charlier as gram_charlier
from ._moment_equations import moment_equations as moment_equations
from ._statistics import closed_moment as closed_moment
from ._statistics import statistic as statistic
