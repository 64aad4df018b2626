"""Scaffnew (Mishchenko, Malinovsky, Stich and Richtárik 2022): SCAFFOLD with a coin for K.

After each local step, a common coin of probability p ends the round. Then

    x += m;   hᵢ += p(m − mᵢ)/η,   with p = √(ηλ)

Any p converges, and this one needs the fewest rounds. On ill-scaled data it is so small that one
round would take hours, so it is raised to 1/1000 unless the user sets it.
"""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

from canita_common.methods.interface import Client, Setup
from canita_common.methods.parameter import Parameter
from canita_common.methods.scaffold import EVERYONE, Scaffold

_LEAST_DEFAULT_P = 1e-3
_BY_COIN = "a coin sets its steps, 1/p on average under --param p"


class Scaffnew(Scaffold):
    compression = "none"
    takes_local_steps = False
    assumes_convexity = True
    refuses: ClassVar = EVERYONE | {
        "omega": "it sends its vectors whole",
        "local_steps": _BY_COIN,
        "local_epochs": _BY_COIN,
    }

    p = Parameter(None, "the probability that a step ends the round", at_least=1e-6, at_most=1)

    @property
    def needs_l2(self) -> bool:
        return self.p is None

    def setup(self, run: Setup) -> None:
        super().setup(run)
        if self.p is None:
            best = math.sqrt(self.eta * run.l2)
            self.p = min(max(best, _LEAST_DEFAULT_P), 1.0)
            if best < self.p:
                run.warnings.append(
                    f"scaffnew takes {1 / self.p:,.0f} local steps a round on average, since its "
                    f"usual p = √(ηλ) is only {best:.2g}. It will need more rounds. Rescale the "
                    "data, raise --l2, or set --param p."
                )
        self.rate = self.p / self.eta

    def local_steps(self, client: Client) -> Iterator[Any]:
        """One draw gives the geometric number of tosses."""
        more = math.log1p(-client.coin) / math.log1p(-self.p) if self.p < 1 else 0
        return client.batches(1 + int(more))
