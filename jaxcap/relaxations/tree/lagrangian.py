"""The Lagrangian, split into a share for each branch and a charge for each site's output."""

import numpy as np

from jaxcap.model.feeder import Floats, Ints
from jaxcap.relaxations.intervals import TINY, least
from jaxcap.relaxations.tree.lines import CURRENT, HIGH, LAGGING, LOW, Lines, Multipliers
from jaxcap.relaxations.tree.region import Region

COLLAPSED = 1e-3
"""A squared voltage that may fall to this share of its highest is not divided by."""


class Lagrangian:
    """A branch's share is a l + α P + β Q + γ v. Arrays have shape (levels, places)."""

    def __init__(self, lines: Lines, region: Region, prices: Multipliers, is_rated: bool) -> None:
        """The programme's totals are U if `is_rated`, else Y."""
        self.is_rated = is_rated
        self.totals = region.totals if is_rated else region.given
        self.site_worth = np.ones_like(region.worth)
        """An interval of what a unit of a site's output adds to those totals."""
        if lines.is_impedance and not is_rated:
            self.site_worth = lines.gain * region.flows.v
        self.lines, self.region, self.prices = lines, region, prices
        limits, v = prices.limits, region.flows.v
        at_head = lines.at_head(prices.p, prices.q, limits, region.direction(lines))
        self.a = lines.current_price(at_head, prices.v, limits)
        self.alpha = at_head[0] - prices.p + 2 * prices.v * lines.r
        self.beta = at_head[1] - prices.q + 2 * prices.v * lines.x
        self.gamma = prices.v - lines.of_children(prices.v) + lines.loss_price * lines.leakage
        self.gamma += limits[HIGH] - limits[LOW]
        constant = limits[LOW] * lines.v_min - limits[HIGH] * lines.v_max - limits[CURRENT]
        constant -= limits[LAGGING:].sum(axis=0) * lines.grid.allowance
        constant[:, 0] -= prices.v[:, 0]
        for part, price in enumerate((prices.p, prices.q)):
            constant += price * lines.constant[part]
            self.gamma += price * lines.linear[part]
            if lines.has_laws:
                size, exponent = lines.laws[part]
                slope, intercept = _line_below(price * size, exponent, v, prices.flows.v)
                constant += intercept
                self.gamma += slope
        self.gamma -= prices.q * lines.gain * prices.rated
        self.constant = float(constant.sum())

    def shares(self, places: Ints, points: Ints, step: Floats, is_exact: bool) -> Floats:
        """Each place's share at U = `points` × `step`, by level.

        Unless U is always on the grid, they are lowered until a line between two neighbours is
        under the share everywhere between them.
        """
        region = self.region
        p, v, unaided = (i[..., places] for i in (region.flows.p, region.flows.v, region.unaided))
        worth = region.worth[..., places] if self.is_rated else np.ones((2, 1, 1))
        a, alpha, beta, gamma = (c[:, places] for c in (self.a, self.alpha, self.beta, self.gamma))
        shares = least_share(a, alpha, beta, gamma, p, unaided - (points * step * worth)[::-1], v)
        if not is_exact:
            bend = np.maximum(a, 0) * (worth[1] * step) ** 2 / np.maximum(v[0], TINY)
            shares -= bend * np.where(points > 1, 0.25, points)
        if (may_collapse := v[0] < COLLAPSED * v[1]).any():
            shares = np.where(may_collapse, self.anywhere()[:, places], shares)
        return shares

    def anywhere(self) -> Floats:
        """Each branch's least share, whatever U is."""
        terms = zip((self.alpha, self.beta, self.gamma, self.a), self.region.flows, strict=True)
        return np.sum([least(*term) for term in terms], axis=0)

    def charges(self, places: Ints, outputs: Floats) -> Floats:
        """The least that each place's output adds, by level. It is concave in the output."""
        price = self.prices.q[:, places]
        if not (self.is_rated and self.lines.is_impedance):
            return -price * outputs
        # What the priced outputs give is in γ already.
        change = (self.prices.rated[:, places] - outputs) * self.lines.gain[:, places]
        return least(price * change, self.region.flows.v[..., places])


def least_share(
    a: Floats, alpha: Floats, beta: Floats, gamma: Floats, p: Floats, q: Floats, v: Floats
) -> Floats:
    """The least of a (P² + Q²) / v + α P + β Q + γ v on a box with v > 0, or a little less."""
    with np.errstate(all="ignore"):
        slope_p, slope_q = -alpha / (2 * a), -beta / (2 * a)
        best = np.clip(_best_voltage(slope_p, slope_q, gamma / a, p, q), v[0] + TINY, v[1])
        # l is at least 2 s P + 2 t Q − (s² + t²) v for any s and t: these only make it tight.
        s, t = np.clip(slope_p, *(p / best)), np.clip(slope_q, *(q / best))
        together = least(alpha + 2 * a * s, p) + least(beta + 2 * a * t, q)
        together += least(gamma - a * (s**2 + t**2), v)
        if (is_concave := a <= 0).any():
            a, alpha, beta, gamma = (c[is_concave] for c in (a, alpha, beta, gamma))
            p, q, v = p[:, None, is_concave], q[:, None, is_concave], v[:, is_concave]
            corners = ((a * p / v + alpha) * p).min(axis=0) + ((a * q / v + beta) * q).min(axis=0)
            together[is_concave] = (corners + gamma * v).min(axis=0)
    return together


def _best_voltage(s: Floats, t: Floats, level: Floats, p: Floats, q: Floats) -> Floats:
    """Where (P² + Q²) / v² falls to `level`, with P the nearest to s v in its range, and Q to t v.

    |P| / v is the median of three falling functions of v, as is |Q| / v, so the root is a median
    of the roots of their nine sums.
    """

    def pieces(slope: Floats, ends: Floats) -> tuple[Floats, Floats, Floats]:
        nearest, furthest = np.clip(0, *ends), np.where(slope > 0, ends[1], ends[0])
        return nearest**2, slope**2, np.where(slope * furthest > 0, furthest, nearest) ** 2

    near_p, free_p, far_p = pieces(s, p)
    near_q, free_q, far_q = pieces(t, q)

    def root(clipped: Floats | float, left: Floats) -> Floats:
        both = 1 / np.maximum(left, TINY)
        free = (clipped + TINY * (left < free_q)) / np.maximum(left - free_q, TINY**2)
        return np.maximum((clipped + near_q) * both, np.minimum(free, (clipped + far_q) * both))

    free = np.where(level > free_p, root(0.0, level - free_p), np.inf)
    return np.sqrt(np.maximum(root(near_p, level), np.minimum(free, root(far_p, level))))


def _line_below(size: Floats, exponent: Floats, v: Floats, near: Floats) -> tuple[Floats, Floats]:
    """Slope and intercept under size · v ^ exponent on the range of v: a tangent, or a chord."""
    v = np.maximum(v, TINY)
    is_convex = size * exponent * (exponent - 1) >= 0
    near = np.clip(near, *v)
    ends = size * v**exponent
    chord = (ends[1] - ends[0]) / np.maximum(v[1] - v[0], 1e-9)
    slope = np.where(is_convex, size * exponent * near ** (exponent - 1), chord)
    tangent = size * near**exponent - slope * near
    return slope, np.where(is_convex, tangent, (ends - slope * v).min(axis=0))
