"""Which server, user and files a configuration leads to, with ssh installed and without."""

import random

import pytest

from tests.system import require_program
from workers.hosts.base import HostError
from workers.ssh.config.hops import route

LINES = [
    *("Host one", "Host two three", "Host * !three", "Host t*", "Host ONE", "Match all", "Match host box.test"),
    *("Match !host one,two", "Match originalhost one user me", "Match user inner,last", "Include {inner}"),
    *("HostName Box.test", "HostName=%h.lab", "Port 2", "port = 9 # a remark", "User last", 'User "me"'),
    *("ProxyJump none", "ProxyCommand nc %h %p", "ProxyCommand none", 'IdentityFile "~/my keys/%r@%h"'),
    *("IdentityFile ${{KEYS}}/k", "CertificateFile %d/c-%n", "IdentitiesOnly yes", "HostKeyAlias lab"),
    *('UserKnownHostsFile "/my hosts/%h" /other', "AddressFamily inet", "IdentityAgent /run/%u", "IdentityAgent none"),
]


@pytest.fixture
def resolve(home, monkeypatch):
    require_program("ssh", "openssh-client")
    monkeypatch.setenv("KEYS", "/keys")

    def resolve(text, address="xeon", with_ssh=True):
        (home / ".ssh/config").write_text(text)
        with monkeypatch.context() as patch:
            if not with_ssh:
                patch.setenv("PATH", str(home))
            return route(address, str(home / ".ssh/config"), None, None)

    return resolve


@pytest.mark.parametrize("seed", range(60))
def test_without_ssh_a_configuration_is_read_as_ssh_reads_it(resolve, home, seed):
    rng = random.Random(seed)
    (home / "inner").write_text("User inner\nHost two\n Port 3\nHost one\n Port 1\n")
    lines = [*rng.choices(LINES, k=12), "Host *", "IdentityFile /last"]
    text, address = "\n".join(lines).format(inner=home / "inner"), rng.choice(["one", "two", "three", "me@one:7"])
    ours, theirs = (vars(resolve(text, address, with_ssh)[0]) | {"options": None} for with_ssh in (False, True))
    assert ours == theirs, text


@pytest.mark.parametrize("with_ssh", [True, False])
def test_names_match_in_any_case_and_the_first_proxy_wins(resolve, with_ssh):
    text = "HostName Box.test\nMatch host box.test\n Port 2\n ProxyCommand nc %h %p\n IdentityFile ${KEYS}/k\n"
    [hop] = resolve(f"{text}Host *\n ProxyJump gate", with_ssh=with_ssh)
    assert (hop.port, hop.proxy_command, hop.keys) == (2, "nc box.test 2", ("/keys/k",))


@pytest.mark.parametrize("criterion", ["final all", "exec true"])
def test_a_match_that_only_ssh_can_judge_is_followed_with_it_and_refused_without(resolve, criterion):
    text = f"Match {criterion}\n Port 7\n"
    assert resolve(text)[0].port == 7
    with pytest.raises(HostError, match=f"line 1 has Match {criterion.split()[0]}.*Install openssh-client"):
        resolve(text, with_ssh=False)


@pytest.mark.parametrize("with_ssh", [True, False])
@pytest.mark.parametrize(
    "text, message",
    [
        ("Include config", "includes"),
        ("ProxyJump gate", "circle|loop"),
        ("IdentityFile ${UNSET}/key", "UNSET"),
        ("ProxyUseFdpass yes", "cannot follow ProxyUseFdpass"),
    ],
)
def test_a_configuration_that_cannot_be_followed_is_refused(resolve, text, message, with_ssh):
    with pytest.raises(HostError, match=message):
        resolve(text, with_ssh=with_ssh)
