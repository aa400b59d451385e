"""Keys, certificates and agents. Each case is also put to ssh itself, whose verdict genprof must share or explain."""

import subprocess
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization

from tests.workers.ssh.checking import refusal, ssh_agent, works
from tests.workers.sshd import make_key, public_half


def sign(authority, key, *options):
    subprocess.run(["ssh-keygen", "-q", "-s", authority, "-I", "test", *options, f"{key}.pub"], check=True)
    return Path(f"{key}-cert.pub")


@pytest.fixture
def reach(make_host, tmp_path):
    """A host that these lines of configuration lead to, and whether ssh can log in there."""

    def reach(server, *lines):
        config = tmp_path / "config"
        usual = ["HostName 127.0.0.1", f"Port {server.port}", f"UserKnownHostsFile {server.known_hosts}"]
        config.write_text("\n".join([*lines, *usual, "IdentityFile none", "UpdateHostKeys no"]))
        ssh = subprocess.run(["ssh", "-n", "-F", config, "-oBatchMode=yes", "xeon", "true"], capture_output=True)
        return make_host(address="xeon", ssh_config=str(config)), ssh.returncode == 0

    return reach


@pytest.mark.parametrize("kind", ["rsa", "ecdsa", "ed25519"])
def test_a_user_certificate_works_beside_its_key_by_name_and_in_an_agent(reach, make_sshd, tmp_path, kind):
    authority, key = make_key(tmp_path / "authority"), make_key(tmp_path / "key", kind)
    server = make_sshd(f"TrustedUserCAKeys {authority}.pub")
    certificate = sign(authority, key, "-n", server.user)

    def both_work(*lines):
        host, ssh_works = reach(server, *lines)
        return ssh_works and works(host)

    assert both_work(f"IdentityFile {key}")
    with ssh_agent(key) as agent:
        assert both_work(f"IdentityAgent {agent}")
    moved = certificate.rename(tmp_path / "elsewhere")
    assert both_work(f"IdentityFile {key}", f"CertificateFile {moved}")
    with ssh_agent(key) as agent:
        assert both_work(f"IdentityAgent {agent}", f"CertificateFile {moved}")
    assert "was refused" in refusal(reach(server, f"IdentityFile {key}")[0])


@pytest.mark.parametrize("kind", ["rsa", "ecdsa", "ed25519"])
def test_a_key_in_pkcs8_form_works(reach, make_sshd, tmp_path, kind):
    server, key = make_sshd(), make_key(tmp_path / "key", kind)
    server.authorized_keys.write_text(public_half(key))
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    key.write_bytes(serialization.load_ssh_private_key(key.read_bytes(), None).private_bytes(*form))
    assert works(reach(server, f"IdentityFile {key}")[0])


def test_a_locked_key_without_its_pub_file_is_found_in_a_crowded_agent(reach, make_sshd, tmp_path):
    server = make_sshd("MaxAuthTries 2")
    with ssh_agent(*(make_key(tmp_path / f"other{number}") for number in range(3)), server.key) as agent:
        subprocess.run(["ssh-keygen", "-q", "-p", "-a", "1", "-P", "", "-N", "sesame", "-f", server.key], check=True)
        Path(f"{server.key}.pub").unlink()
        host, ssh_works = reach(server, f"IdentityAgent {agent}", f"IdentityFile {server.key}")
        assert ssh_works and works(host)


@pytest.mark.parametrize(
    "kind, options, fault",
    [
        ("ed25519", ["-h", "-n", "127.0.0.1"], None),
        ("rsa", ["-h", "-n", "other,127.0.0.1"], None),
        ("ecdsa", ["-h", "-n", "other"], "not for the name 127.0.0.1"),
        ("ed25519", ["-h", "-n", "127.0.0.1", "-V", "-2d:-1d"], "expired"),
    ],
)
def test_a_host_certificate_is_judged_as_ssh_judges_it(reach, make_sshd, tmp_path, kind, options, fault):
    authority, key = make_key(tmp_path / "authority"), make_key(tmp_path / "key", kind)
    server = make_sshd(f"HostKey {key}", f"HostCertificate {sign(authority, key, *options)}")
    trusted = f"@cert-authority * {public_half(authority)}"
    server.known_hosts.write_text(trusted)
    host, ssh_works = reach(server, f"IdentityFile {server.key}")
    assert ssh_works == (fault is None)
    assert works(host) if ssh_works else fault in refusal(host)
    server.known_hosts.write_text(f"@cert-authority * {public_half(server.key)}")
    assert "signed by no @cert-authority" in refusal(host)
    server.known_hosts.write_text(f"{trusted}@revoked * {public_half(authority)}")
    assert "revoked" in refusal(host)


def test_a_host_key_filed_without_the_port_counts_unless_it_is_revoked(reach, make_sshd, tmp_path):
    server, listed = make_sshd(), tmp_path / "revocations"
    server.known_hosts.write_text(f"127.0.0.1 {public_half(server.host_key)}")
    for revoked, accepted in ((server.key, True), (server.host_key, False)):
        subprocess.run(["ssh-keygen", "-q", "-k", "-f", listed, f"{revoked}.pub"], check=True)
        for file in (listed, f"{revoked}.pub"):
            host, ssh_works = reach(server, f"IdentityFile {server.key}", f"RevokedHostKeys {file}")
            assert ssh_works == accepted
            assert works(host) if accepted else "revoked" in refusal(host)


@pytest.mark.parametrize(
    "on_server, in_config, named",
    [
        ("Ciphers chacha20-poly1305@openssh.com", "", "Ciphers"),
        ("", "UserKnownHostsFile /dev/null\nStrictHostKeyChecking no", "StrictHostKeyChecking"),
        ("", "UserKnownHostsFile /dev/null\nKnownHostsCommand /bin/cat {known}", "KnownHostsCommand"),
    ],
)
def test_where_only_ssh_gets_in_the_setting_is_named(reach, make_sshd, on_server, in_config, named):
    server = make_sshd(on_server)
    host, ssh_works = reach(server, f"IdentityFile {server.key}", in_config.format(known=server.known_hosts))
    assert ssh_works and named in refusal(host)


def test_a_host_certificate_that_is_signed_with_sha1_needs_leave(reach, make_sshd, tmp_path):
    authority, key = make_key(tmp_path / "authority", "rsa"), make_key(tmp_path / "key")
    certificate = sign(authority, key, "-h", "-n", "127.0.0.1", "-t", "ssh-rsa")
    server = make_sshd(f"HostKey {key}", f"HostCertificate {certificate}")
    server.known_hosts.write_text(f"@cert-authority * {public_half(authority)}")
    host, ssh_works = reach(server, f"IdentityFile {server.key}")
    assert not ssh_works and "CASignatureAlgorithms" in refusal(host)
    host, ssh_works = reach(server, f"IdentityFile {server.key}", "CASignatureAlgorithms +ssh-rsa")
    assert ssh_works and works(host)


def test_a_host_key_is_revoked_by_an_indented_line_or_by_its_certificate(reach, make_sshd, tmp_path):
    server, listed = make_sshd(), tmp_path / "revocations"
    certificate = sign(make_key(tmp_path / "authority"), server.host_key, "-h").read_text()
    for text in (f"  {public_half(server.host_key)}", certificate):
        listed.write_text(text)
        host, ssh_works = reach(server, f"IdentityFile {server.key}", f"RevokedHostKeys {listed}")
        assert not ssh_works and "revoked" in refusal(host)
    server.known_hosts.write_text(f"{server.known_hosts.read_text()}@revoked * {certificate}")
    host, ssh_works = reach(server, f"IdentityFile {server.key}")
    assert not ssh_works and "revoked" in refusal(host)
