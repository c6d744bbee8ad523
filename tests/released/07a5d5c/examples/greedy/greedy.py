import numpy as np

import iskrylov


@iskrylov.row_rule(residual=True)
def farthest(state):
    return np.argmax(np.abs(state.residual) / state.row_norms)
