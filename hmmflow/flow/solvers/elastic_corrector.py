"""The one `Corrector` also serves fluids with memory."""

from hmmflow.flow.solvers.corrector import Corrector

ElasticCorrector = Corrector
