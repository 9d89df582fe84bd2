"""The sizing problem on Ipopt, through CasADi: the peer for one sizing."""

import casadi
import numpy as np

BASE_KVA = 10_000.0


def ipopt_sizing(feeder, study, buses, tolerance=1e-8):
    """A function that sizes switched banks from a flat start, and returns the yearly cost.

    The DistFlow equations are constraints, with exact sparse derivatives. Building is not timed.
    """
    f, prices, count = feeder, study.capacitors, len(feeder.buses)
    fed, sites = np.flatnonzero(~f.is_source), f.indices(buses)
    r, x = (ohms[fed] * BASE_KVA / (1e3 * f.kv[fed] ** 2) for ohms in (f.r_ohm, f.x_ohm))
    leaves = casadi.sparsify(casadi.DM((fed[:, None] == f.parent[fed]).astype(float)))
    at_site = casadi.sparsify(casadi.DM((fed[:, None] == sites).astype(float)))
    variables, bounds, equations, within_size = [], [], [], []

    def variable(length, low, start, high):
        variables.append(casadi.SX.sym(f"x{len(variables)}", length))
        bounds.append(np.tile([[low], [start], [high]], length))
        return variables[-1]

    size = variable(len(sites), 0, 0, prices.max_kvar / BASE_KVA)
    cost = prices.site_cost * len(sites) + prices.cost_per_kvar * BASE_KVA * casadi.sum1(size)
    for level in study.levels:
        held = level.source_voltage**2
        setting = variable(len(sites), 0, 0, np.inf)
        p, q = (variable(len(fed), -np.inf, 0, np.inf) for _ in "pq")
        v = variable(len(fed), study.voltage.min**2, held, study.voltage.max**2)
        by_bus = casadi.SX(np.full(count, held))
        by_bus[fed.tolist()] = v
        above = by_bus[f.parent[fed].tolist()]
        current = (p**2 + q**2) / above
        load_p, load_q = (level.scale * load[fed] / BASE_KVA for load in (f.p_kw, f.q_kvar))
        equations += [
            p - r * current - leaves @ p - load_p,
            q - x * current - leaves @ q - load_q + at_site @ setting,
            v - above + 2 * (r * p + x * q) - (r**2 + x**2) * current,
        ]
        within_size.append(size - setting)
        cost += study.prices.energy_per_kwh * level.hours * BASE_KVA * casadi.dot(r, current)

    equal, ordered = casadi.vertcat(*equations), casadi.vertcat(*within_size)
    solver = casadi.nlpsol(
        "sizing",
        "ipopt",
        {"x": casadi.vertcat(*variables), "f": cost, "g": casadi.vertcat(equal, ordered)},
        {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": tolerance}},
    )
    low, start, high = map(casadi.DM, np.hstack(bounds))
    top = casadi.DM(np.concatenate([np.zeros(equal.numel()), np.full(ordered.numel(), np.inf)]))

    def solve():
        answer = solver(x0=start, lbx=low, ubx=high, lbg=0, ubg=top)
        if not solver.stats()["success"]:
            raise RuntimeError(f"Ipopt ended with {solver.stats()['return_status']}")
        return float(answer["f"])

    return solve
