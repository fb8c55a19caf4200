"""Taking up an assignment: new clients, the restore, and the places where reading goes on."""

from collections.abc import Callable
from contextlib import ExitStack, closing

from streams.intake import rerouting
from streams.intake.decoder import EventDecoder
from streams.intake.lanes import Lanes, Source, earliest_to_come
from streams.kafka.manifest import read_records
from streams.kafka.notices import Notices
from streams.kafka.reader import Reader
from streams.kafka.survey import is_known
from streams.kafka.transaction import Transactions
from streams.worker.connection import Connection
from streams.worker.gathering import Gatherer
from streams.worker.inputs import event_partitions, input_starts
from streams.worker.ownership import Ownership
from streams.worker.progress import Progress
from streams.worker.restore import restore
from streams.worker.step import Step
from streams.worker.tenure import Tenure


def take_up(
    connection: Connection, ownership: Ownership, decoder: EventDecoder, wanted: Callable[[], bool]
) -> Tenure | None:
    """None once no longer ``wanted``. All clients are new, so nothing that old ones remember can be the trouble."""
    clients, cluster, state, watch = connection.clients, connection.cluster, connection.state, connection.watch
    topics, owned = cluster.topics, ownership.partitions
    watch.begin()
    with ExitStack() as stack:
        outputs = topics.predictions, topics.drift, *topics.internal
        transactions = stack.enter_context(closing(Transactions(clients, connection.transactional_id, outputs)))
        committed = connection.group.committed(event_partitions(owned, ownership.count, watch.events))
        state.load()
        state.replica.drop_updates()
        state.drop_users(older_than=watch.limits.tombstone_seconds)  # Such a copy may have missed a tombstone.
        readers = events, rerouted, feed = [stack.enter_context(closing(Reader(clients))) for _ in range(3)]
        unidentified = [name for name, topic_id in connection.manifest.topic_ids.items() if not is_known(topic_id)]
        with closing(Reader(clients)) as reader:
            positions = restore(state, cluster, reader, ownership, unidentified, wanted)
        if positions is None:
            return None
        starts = input_starts(
            cluster, ownership, watch.events, state.replica.checkpoints, committed, connection.manifest.seed
        )
        notices = Notices(connection.manifest, read_records(clients, cluster))
        feed.assign(
            {(topics.manifest, 0): notices.position}
            | {(topics.posteriors, other): positions[topics.posteriors, other] for other in ownership.others}
            | {(topics.evidence, partition): starts.pop((topics.evidence, partition)) for partition in owned}
        )
        sources = {
            topics.events: Source(events, decoder),
            topics.rerouted: Source(rerouted, rerouting.decode, order=earliest_to_come),
        }
        # What a former owner re-routed comes before the same users' later events, which we may now read directly.
        lanes = Lanes(sources, starts, first=cluster.ends((topics.rerouted, partition) for partition in owned))
        progress = Progress(topics, state, ownership, watch.events, connection.address)
        gatherer = Gatherer(clients.settings, state, ownership, lanes, feed, progress, notices)
        step = Step(
            connection.model,
            ownership,
            state.replica,
            state.users.get,
            topics.events,
            watch.limits.dead_letter_bytes,
            clients.settings.drift_interval,
        )
        return Tenure(connection, ownership, gatherer, progress, step, transactions, readers, stack.pop_all())
