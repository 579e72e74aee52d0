from ._backward_equation import backward_equation as backward_equation
from ._crossing_rate import crossing_rate as crossing_rate
from ._density_bound import density_bound as density_bound
from ._integral_equation import integral_equation as integral_equation
from ._kernel_approximation import interval_density as interval_density
from ._kernel_approximation import kernel_approximation as kernel_approximation
from ._moments import moments as moments
from ._simulation import simulation as simulation
