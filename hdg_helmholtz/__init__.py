from hdg_helmholtz.exceptions import AccuracyWarning, InputError, SolverError
import dolfinx_solver
