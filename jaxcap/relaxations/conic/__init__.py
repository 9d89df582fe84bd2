"""The mixed-integer cone model of a study, described once for cvxpy and for SCIP."""
