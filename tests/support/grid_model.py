"""A feeder of plain lines and constant-power loads, in power-grid-model."""

import numpy as np
import power_grid_model as pgm

STIFF_SOURCE_VA = 1e40


def _table(dataset, kind, count, **columns):
    table = pgm.initialize_array(dataset, kind, count)
    for name, values in columns.items():
        table[name] = values
    return table


class GridModel:
    def __init__(self, feeder):
        f, count = feeder, len(feeder.buses)
        if (f.ratio != 1).any() or f.shunt_kvar.any() or f.shunt_kw.any():
            raise ValueError("only feeders without ratios or shunts are converted")
        fed, sources = np.flatnonzero(~f.is_source), np.flatnonzero(f.is_source)
        self.feeder, self.loaded = f, np.flatnonzero((f.p_kw != 0) | (f.q_kvar != 0))
        # With every impedance referred to one voltage, transformers are lines.
        kv = f.kv[sources[0]]
        referred = (kv / f.kv[fed]) ** 2
        lines = {"from_node": f.parent[fed], "to_node": fed, "from_status": 1, "to_status": 1}
        lines |= {"r1": f.r_ohm[fed] * referred, "x1": f.x_ohm[fed] * referred, "c1": 0, "tan1": 0}
        loads = {"node": self.loaded, "status": 1, "type": pgm.LoadGenType.const_power}
        feeds = {"node": sources, "status": 1, "u_ref": f.source_voltage[sources]}
        tables = {
            "node": (np.arange(count), {"u_rated": kv * 1e3}),
            "line": (count + fed, lines),
            "sym_load": (2 * count + self.loaded, loads | self._powers(1.0)),
            "source": (3 * count + sources, feeds | {"sk": STIFF_SOURCE_VA}),
        }
        self.model = pgm.PowerGridModel(
            {
                kind: _table("input", kind, len(ids), id=ids, **columns)
                for kind, (ids, columns) in tables.items()
            }
        )

    def _powers(self, scale):
        p, q = self.feeder.p_kw[self.loaded], self.feeder.q_kvar[self.loaded]
        return {"p_specified": 1e3 * scale * p, "q_specified": 1e3 * scale * q}

    def update(self, scales):
        """The loads of a batch, as columns: the form that it reads fastest."""
        return {"sym_load": self._powers(np.asarray(scales)[:, None])}

    def solve(self, update, method="iterative_current", tolerance=1e-11, threads=-1):
        """Loss in kW and voltages in pu, for each case."""
        result = self.model.calculate_power_flow(
            update_data=update,
            calculation_method=pgm.CalculationMethod[method],
            error_tolerance=tolerance,
            max_iterations=200,
            threading=threads,
            output_component_types={"node": ["u_pu"], "line": ["p_from", "p_to"]},
        )
        lines = result["line"]
        return (lines["p_from"] + lines["p_to"]).sum(axis=1) / 1e3, result["node"]["u_pu"]
