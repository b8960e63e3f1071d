from sigflow.linalg.projectors.base import Projector as Projector
