"""The second-order cone relaxation of the power flow, and the solvers that it is handed to."""
