"""Debian's RabbitMQ with its MQTT plugin: one node or a cluster, with every listener on loopback."""

import json
import os
import subprocess
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest

from tests.brokers import HOST, Server, free_port
from tests.needs import lacking, program

# The script on the PATH switches to the system's account and folders.
SERVER = Path("/usr/lib/rabbitmq/bin/rabbitmq-server")
DEFINITIONS = {
    "vhosts": [{"name": "/"}],
    "users": [{"name": "guest", "password": "guest", "tags": []}],
    "permissions": [{"user": "guest", "vhost": "/", "configure": ".*", "read": ".*", "write": ".*"}],
    "topic_permissions": [
        {
            "user": "guest",
            "vhost": "/",
            "exchange": "amq.topic",
            "read": ".*",
            "write": r"^(?!.*units\.denied)",
        }
    ],
}


@contextmanager
def rabbitmq_nodes(folder, count=1):
    """The nodes of one cluster. Nobody may publish on the topics of a unit whose name starts `denied`."""
    if not SERVER.exists():
        lacking("needs Debian's rabbitmq-server")
    names, mapper_port = [f"node{number}@{HOST}" for number in range(count)], free_port()
    with ExitStack() as started:
        # Erlang would start a port mapper of its own, on every address, and leave it running.
        mapper = subprocess.Popen([program("epmd"), "-address", HOST, "-port", str(mapper_port)])
        started.callback(mapper.wait)
        started.callback(mapper.terminate)
        yield [
            started.enter_context(closing(_start_node(folder / f"node{number}", name, names[0], mapper_port)))
            for number, name in enumerate(names)
        ]


def _start_node(folder, name, first_name, mapper_port):
    folder.mkdir()
    port, peer_port = free_port(), free_port()
    settings = [
        "listeners.tcp = none",
        f"mqtt.listeners.tcp.1 = {HOST}:{port}",
        f"load_definitions = {folder}/definitions.json",
        "cluster_formation.peer_discovery_backend = classic_config",
        f"cluster_formation.classic_config.nodes.1 = {first_name}",
        "log.console = true",
        "log.file = false",
    ]
    (folder / "rabbitmq.conf").write_text("\n".join([*settings, ""]))
    (folder / "definitions.json").write_text(json.dumps(DEFINITIONS))
    (folder / "plugins").write_text("[rabbitmq_mqtt].\n")
    environment = {
        "PATH": os.environ["PATH"],
        "HOME": folder.parent,  # where the nodes share a random cookie
        "LANG": "C.UTF-8",
        "RUNNING_UNDER_SYSTEMD": "1",  # so that the script becomes the server, and gets its signals
        "ERL_EPMD_ADDRESS": HOST,
        "ERL_EPMD_PORT": str(mapper_port),
        "ERL_AFLAGS": f"-start_epmd false -kernel inet_dist_use_interface {{{HOST.replace('.', ',')}}}",
        "ERL_CRASH_DUMP_SECONDS": "0",
        # With its name given, Erlang listens before RabbitMQ would try the port on every address.
        "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": f"+S 1:1 -name {name} "
        f"-kernel inet_dist_listen_min {peer_port} -kernel inet_dist_listen_max {peer_port}",
        "RABBITMQ_NODENAME": name,
        "RABBITMQ_USE_LONGNAME": "true",
        "RABBITMQ_DIST_PORT": str(peer_port),
        "RABBITMQ_CONF_ENV_FILE": folder / "no-environment",
        "RABBITMQ_CONFIG_FILE": folder / "rabbitmq.conf",
        "RABBITMQ_ENABLED_PLUGINS_FILE": folder / "plugins",
        "RABBITMQ_MNESIA_BASE": folder / "data",
        "RABBITMQ_LOG_BASE": folder,
    }
    return Server([port], [SERVER], folder / "log", environment)


@pytest.fixture(scope="session")
def rabbitmq(tmp_path_factory):
    """One node for all tests, since it is slow to start. Give each test topics and an agent id of its own."""
    with rabbitmq_nodes(tmp_path_factory.mktemp("rabbitmq")) as [node]:
        yield node
