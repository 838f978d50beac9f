"""Records that have gained fields unpack as they did, and never lose the later ones."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from support import result_of

from sepleq_actors import Sample


@pytest.fixture(scope="module")
def result():
    network = {"drop": 0.3, "duplicate": 0.2}
    return result_of(network=network, run={"max_steps": 50, "record": ["messages", "states"]})


def test_a_sample_keeps_its_later_fields(result):
    sample = result.final
    step, *_, in_flight = sample
    assert (len(sample), step, in_flight) == (11, 50, sample.in_flight)
    assert sample == tuple(sample) == Sample._make(sample) == Sample(**sample._asdict())
    for twin in (sample._replace(step=1), copy.copy(sample), pickle.loads(pickle.dumps(sample))):
        assert twin.bytes_sent == result.trace["bytes_sent"][-1] > 0
    assert sample._replace(bytes_sent=7).bytes_sent == 7
    assert result.history._replace(y=None).solution is result.history.solution
    with pytest.raises(AttributeError, match="_replace"):
        sample.step = 0


def test_sorting_links_moves_every_column(result):
    in_place = result.links.copy()
    in_place.sort(order="dropped")
    copies = np.sort(result.links, order="dropped"), pickle.loads(pickle.dumps(in_place))
    for table in (in_place, *copies, in_place[2:], pd.DataFrame(in_place)):
        assert np.all(np.diff(table["dropped"]) >= 0)
        assert np.ptp(table["sent"]) > 0
        np.testing.assert_array_equal(table["bits_sent"], 64 * result.message_size * table["sent"])


def test_rows_unpack_as_they_did(result):
    for table, width in ((result.links, 9), (result.message_log, 5)):
        rows = table[0], table[1:][0], next(iter(table)), table.tolist()[0]
        assert [len(row) for row in rows] == [width] * 4
        assert type(table["sender"]) is np.ndarray
