"""``ckf upgrade``: let the workers write the newest format, once all of them can read it."""

from confluent_kafka import KafkaError, KafkaException

from ckf.errors import InputError
from streams.formats import FORMAT
from streams.kafka.clients import TIMEOUT, Clients
from streams.kafka.manifest import existing_manifest, read_records
from streams.kafka.notices import Notices, announce_format
from streams.kafka.plan import is_instance_name
from streams.kafka.topics import Cluster


def upgrade_app(clients: Clients) -> int:
    """Returns the format that the app had."""
    cluster = Cluster(clients)
    before = Notices(existing_manifest(clients, cluster), read_records(clients, cluster)).format
    if before < FORMAT:
        if hosts := cluster.patiently(lambda: _older_workers(cluster)):
            raise InputError(
                f"{len(hosts)} of the workers may be of the first release, which cannot read format {FORMAT} "
                f"(on {', '.join(sorted(set(hosts)))}): replace or stop them first"
            )
        announce_format(clients)
    return before


def _older_workers(cluster: Cluster) -> list[str]:
    group = cluster.settings.app_id
    try:
        members = cluster.admin.describe_consumer_groups([group], request_timeout=TIMEOUT)[group].result().members
    except KafkaException as failure:
        if failure.args[0].code() != KafkaError.GROUP_ID_NOT_FOUND:
            raise
        return []
    return [member.host.lstrip("/") for member in members if not is_instance_name(member.group_instance_id)]
