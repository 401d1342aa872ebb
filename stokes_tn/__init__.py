from stokes_tn import requirements
from stokes_tn.conditions import *
from stokes_tn.problem import StokesProblem
from stokes_tn.solution import postprocess
from stokes_tn.elements import *
