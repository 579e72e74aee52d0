from ._average import average as average
from ._design_point import design_point as design_point
from ._design_point import mirror_image as mirror_image
from ._form import form as form
from ._original_variables import original_variables as original_variables
from ._paraboloid import paraboloid as paraboloid
from ._probability import probability as probability
from ._sorm import sorm as sorm
