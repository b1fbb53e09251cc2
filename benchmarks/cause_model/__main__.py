"""Rebuild the model of causes: python -m benchmarks.cause_model

It needs ngspice and the measured data, and takes about 40 minutes of one core.
"""

from itertools import chain

import numpy as np

from benchmarks.cause_model import measured, simulated
from benchmarks.cause_model.fitting import fit, labelled_facts
from pqspark.diagnosis.cause.model import MODEL_FILE

cases = chain(simulated.circuits(), simulated.hard_circuits(), simulated.faint_circuits())
table = labelled_facts(
    chain(
        chain.from_iterable(map(simulated.feeder_examples, cases)),
        simulated.socket_examples(),
        simulated.own_examples(),
        measured.fault_examples(),
        measured.lab_examples(),
        measured.mains_examples(),
        simulated.ideal_examples(),
    )
)
np.savez_compressed(MODEL_FILE, **vars(fit(table)))
print(table.groupby(["_source", "_cause"]).size().unstack(0, fill_value=0).to_string())
