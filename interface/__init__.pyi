# The public interface. `__init__.py` reads this file, and so do editors.

from .data.choices.layout import Columns as Columns
from .data.errors import InputError as InputError
from .inference.bayes.posterior import as_result as as_result
from .inference.bayes.sample import sample as sample
from .inference.families import fit as fit
from .inference.families import load as load
from .inference.results.comparison import compare as compare
from .inference.results.export import export as export
from .inference.results.result import Interrupted as Interrupted
from .inference.results.result import Result as Result
from .models.demand.model import Demand as Demand
from .models.draws.catalogue import points as points
from .models.draws.halton import Halton as Halton
from .models.draws.lattice import Lattice as Lattice
from .models.draws.nets import Net as Net
from .models.dynamic.model import DynamicLogit as DynamicLogit
from .models.files import read_model as read_model
from .models.specification.distributions import CensoredNormal as CensoredNormal
from .models.specification.distributions import Fixed as Fixed
from .models.specification.distributions import JohnsonSB as JohnsonSB
from .models.specification.distributions import Lognormal as Lognormal
from .models.specification.distributions import Normal as Normal
from .models.specification.distributions import Triangular as Triangular
from .models.specification.distributions import Uniform as Uniform
from .models.specification.mixed import MixedLogit as MixedLogit
from .models.specification.mixed import MixedProbit as MixedProbit
from .simulate.choices import simulate_choices as simulate_choices
from .simulate.designs.design import design as design
from .simulate.papers.catalogue import replicate as replicate
from .simulate.studies.recovery import recovery as recovery

__version__: str
