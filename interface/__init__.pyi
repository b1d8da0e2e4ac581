# The public interface. `__init__.py` reads this file, and so do editors.

from .data.choices.layout import Columns as Columns
from .data.errors import InputError as InputError
from .data.markets.instruments import blp_instruments as blp_instruments
from .data.markets.instruments import differentiation_instruments as differentiation_instruments
from .inference.bayes.likelihood import ChoiceLikelihood as ChoiceLikelihood
from .inference.bayes.posterior import as_result as as_result
from .inference.bayes.sample import sample as sample
from .inference.ccp.result import DynamicResult as DynamicResult
from .inference.demand.result import DemandResult as DemandResult
from .inference.families import fit as fit
from .inference.families import load as load
from .inference.post.result import ChoiceResult as ChoiceResult
from .inference.results.comparison import compare as compare
from .inference.results.export import export as export
from .inference.results.result import Interrupted as Interrupted
from .inference.results.result import Result as Result
from .models.choice_models import Custom as Custom
from .models.choice_models import Joint as Joint
from .models.choice_models import MixedLogit as MixedLogit
from .models.choice_models import MixedProbit as MixedProbit
from .models.demand.model import Demand as Demand
from .models.dynamic.model import DynamicLogit as DynamicLogit
from .models.files import read_model as read_model
from .models.integration.points.catalogue import points as points
from .models.integration.points.halton import Halton as Halton
from .models.integration.points.lattice import Lattice as Lattice
from .models.integration.points.nets import Net as Net
from .models.more_choice_models import BestWorst as BestWorst
from .models.more_choice_models import Ranked as Ranked
from .models.more_choice_models import Regret as Regret
from .models.response_models import MDCEV as MDCEV
from .models.response_models import Continuous as Continuous
from .models.response_models import Ordered as Ordered
from .models.tastes.distributions import CensoredNormal as CensoredNormal
from .models.tastes.distributions import Fixed as Fixed
from .models.tastes.distributions import JohnsonSB as JohnsonSB
from .models.tastes.distributions import Lognormal as Lognormal
from .models.tastes.distributions import Normal as Normal
from .models.tastes.distributions import Triangular as Triangular
from .models.tastes.distributions import Uniform as Uniform
from .simulate.choices import simulate_choices as simulate_choices
from .simulate.designs.design import design as design
from .simulate.papers.catalogue import replicate as replicate
from .simulate.studies.recovery import recovery as recovery

__version__: str
