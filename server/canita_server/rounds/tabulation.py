"""The exchange in which clients send their curvature, once, for the coefficient table."""

from contextlib import suppress
from functools import partial

import numpy as np

from canita_common.coefficients import no_table
from canita_common.stubs import results_pb2 as pb
from canita_server.inference.information import Information, largest_payload, pooled
from canita_server.inference.table import tabulate
from canita_server.rounds.question import Question
from canita_server.rounds.step import Step, Trained


class Tabulation(Step):
    def __init__(self, run: Trained) -> None:
        super().__init__(run)
        # A penalised fit has no standard errors, so its curvature stays at the sites.
        self._width = width = 0 if run.options.l2 else run.federation.dimension
        request = pb.CurvatureRequest(totals_only=not width).SerializeToString()
        validate = partial(Information.unpack, width=width)
        self.question = Question(
            "curvature", run.x, request, run.outbox, validate, largest_payload(width)
        )

    def proceed(self) -> bool:
        run, federation = self.run, self.run.federation
        assert self.question is not None
        if len(self.question.payloads) < run.options.clients:
            return False
        table = no_table("the numbers overflowed. Rescale the largest columns or labels")
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            if total := pooled(self.question.in_order(), self._width):
                table = tabulate(total, run.x, federation.total_rows, federation.shape, run.options)
        run.progress.table = table
        return True

    def give_up(self, reason: str) -> None:
        self.run.progress.table = no_table(f"{reason.rstrip('.')}. --resume tries again")
