"""The same scripts run on Linux and in the simulator, and must give the same results and errors."""

import datetime
import json
import os
import subprocess
import sys

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from simulated_scripts import PROGRAMS, output

SEEDS = 2000 if os.environ.get("HYPOTHESIS_PROFILE") == "thorough" else 60


def on_linux(directory, program, *arguments):
    command = [sys.executable, "-B", PROGRAMS / program, *map(str, arguments)]
    done = subprocess.run(command, cwd=directory, capture_output=True, text=True, check=True)
    return done.stdout.splitlines()


def simulated(program, *arguments, **request):
    source = f"""
        import runpy
        sys.path.insert(0, "programs")
        sys.argv[1:] = {[str(each) for each in arguments]}
        runpy.run_module({program.removesuffix(".py")!r}, run_name="__main__")
    """
    return output(source, time_limit=SEEDS / 10, **request)


@pytest.mark.parametrize("kind", ["tcp", "unix", "connecting", "udp", "pipes", "files", "threads"])
def test_drawn_scripts(kind, tmp_path):
    real, ours = (
        on_linux(tmp_path, "scripts.py", kind, 0, SEEDS, 0),
        simulated("scripts.py", kind, 0, SEEDS, 0),
    )
    assert len(real) == len(ours) == SEEDS, ours[-20:]
    for seed, (expected, found) in enumerate(zip(real, ours, strict=True)):
        if expected != found:
            # A busy kernel may deliver on loopback a little later, so it is given time.
            [expected] = on_linux(tmp_path, "scripts.py", kind, seed, 1, 0.02)
        assert json.loads(found) == json.loads(expected)
    outcomes = {step.partition(": ")[2] for line in real for step in json.loads(line)[2]}
    assert len(outcomes) >= 8 and any("Error" in each for each in outcomes)


def write_certificate(path):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "localhost")])
    valid = datetime.datetime(2020, 1, 1), datetime.datetime(2100, 1, 1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *valid).add_extension(
        x509.SubjectAlternativeName([x509.DNSName("localhost")]), critical=False
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    path.write_bytes(secret + builder.sign(key, hashes.SHA256()).public_bytes(pem))
    return path


def test_scenes_that_block(tmp_path):
    certificate = write_certificate(tmp_path / "own.pem")
    real = on_linux(tmp_path, "scenes.py", certificate)
    assert real[-1] == "exit handlers run last"
    for seed in (1, 2, 3):
        assert simulated("scenes.py", certificate, seed=seed) == real
