"""Other people's TLS clients, with certificates made by the manual's own lines."""

import ssl
import subprocess

import pytest
from harness import PATIENCE, PROGRAM, STILL, eventually, printed, run
from playwright.sync_api import expect
from pymodbus.client import ModbusTlsClient
from pymodbus.exceptions import ModbusException

MAKE, _, REVOKE = printed("docs/tls.md", "sh")
FILE = printed("docs/tls.md", "toml")[0] + 'token_file = "token"\n' + STILL
VERSIONS = [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3]
JOG_BUTTON, PRESET, STEP = 53, 2, 3


def shell(lines, folder):
    folder.mkdir(exist_ok=True)
    return run("sh", "-ec", lines, cwd=folder)


@pytest.fixture
def secure(start, tmp_path):
    """Starts drumd on the manual's file, with any more keys of [tls]. Gives it, and its secure port."""
    shell(MAKE, tmp_path)
    (tmp_path / "token").write_text("sesame")

    def secure(keys=""):
        service = start(FILE.replace("[tls]", f"[tls]\n{keys}"), DRUMD_MODBUS__SECURE_LISTEN="127.0.0.1:0")
        return service, int(service.logged("Modbus/TCP Security")[0]["address"].rpartition(":")[2])

    return secure


def connect(port, version, folder, identity):
    context = ssl.create_default_context(cafile=folder / "plant-ca.crt")
    context.check_hostname = False
    context.minimum_version = context.maximum_version = version
    if identity:
        context.load_cert_chain(folder / f"{identity}.crt", folder / f"{identity}.key")
    client = ModbusTlsClient("127.0.0.1", port=port, sslctx=context, timeout=PATIENCE, retries=0)
    client.connect()
    return client


@pytest.mark.parametrize("version", VERSIONS)
def test_pymodbus_reads_and_commands_a_drum_within_its_role(secure, tmp_path, version):
    service, port = secure()
    client = connect(port, version, tmp_path, "panel")
    assert not client.write_coil(JOG_BUTTON, True).isError()
    assert client.read_holding_registers(STEP).registers == [2]
    assert client.write_register(PRESET, 2).exception_code == 1
    assert client.socket.version() == version.name.replace("_", ".")
    eventually("the log names the role", lambda: service.logged("jog button"))
    assert service.logged("jog button")[0]["role"] == "operator"


@pytest.mark.parametrize("version", VERSIONS)
def test_a_client_with_no_good_certificate_is_refused_and_the_log_says_which(secure, tmp_path, version):
    shell(MAKE, tmp_path / "other")
    panel = MAKE[: MAKE.index("openssl")] + MAKE[MAKE.rindex("openssl") : MAKE.rindex("cat")]
    shell(panel.replace("panel.", "critical.").replace("=ASN1", "=critical,ASN1"), tmp_path)
    shell(panel.replace("panel.", "sha224.").replace("-x509", "-x509 -sha224"), tmp_path)
    shell(REVOKE, tmp_path)
    shell(
        """touch issued.txt; echo 01 > issued.count; echo basicConstraints=CA:FALSE > old.ext
        printf '[ca]\\ndefault_ca=a\\n[a]\\ndatabase=issued.txt\\nserial=issued.count\\n' > old.cnf
        printf 'policy=p\\n[p]\\nCN=supplied' >> old.cnf
        cp panel.key old.key; openssl req -new -key old.key -subj /CN=old -out old.csr
        openssl ca -batch -config old.cnf -cert plant-ca.crt -keyfile plant-ca.key -md sha256 -outdir . \\
          -startdate 20190101000000Z -enddate 20200101000000Z -extfile old.ext -in old.csr -out old.crt
        cp panel.key first.key
        openssl x509 -req -in old.csr -CA plant-ca.crt -CAkey plant-ca.key -out first.crt""",
        tmp_path,
    )
    for identity, why in [
        (None, "it sent no certificate"),
        ("old", "expired on 2020-01-01"),
        ("panel", "is revoked"),
        ("other/panel", "from another authority"),
        ("critical", "marks an extension as critical"),
        ("drumd", "is not for a client"),
        ("sha224", "signed in a way that is not supported"),
        ("first", "of X.509 version 1"),
    ]:
        # The log takes only a few warnings from one host, so each client has a service of its own.
        service, port = secure('revoked = "plant.crl"')
        with pytest.raises((ModbusException, ssl.SSLError, ConnectionError)):
            connect(port, version, tmp_path, identity).write_coil(JOG_BUTTON, True)
        eventually(why, lambda why=why, it=service: it.logged(why))
        assert service.client().read_holding_registers(STEP).registers == [1]
        service.stop()


@pytest.mark.parametrize("kind", ["rsa:2048", "ed25519", "ec -pkeyopt ec_paramgen_curve:P-384"])
def test_a_der_list_of_each_kind_of_key_revokes(secure, tmp_path, kind):
    shell(MAKE.replace("ec -pkeyopt ec_paramgen_curve:P-256", kind), tmp_path)
    shell(REVOKE + "openssl crl -in plant.crl -outform DER -out plant.der", tmp_path)
    service, port = secure('revoked = "plant.der"')
    with pytest.raises((ModbusException, ssl.SSLError, ConnectionError)):
        connect(port, VERSIONS[0], tmp_path, "panel").write_coil(JOG_BUTTON, True)
    eventually("the log says why", lambda: service.logged("is revoked"))


@pytest.mark.parametrize(
    "making, why",
    [
        ("openssl pkcs12 -export -passout pass: -in drumd.crt -inkey drumd.key -out new", "PKCS#12"),
        ("openssl crl2pkcs7 -nocrl -certfile drumd.crt -outform DER -out new", "PKCS#7"),
        ("openssl crl2pkcs7 -nocrl -certfile drumd.crt -out new", "openssl pkcs7 -print_certs"),
    ],
)
def test_check_says_how_to_convert_a_bundle(tmp_path, making, why):
    shell(f"{MAKE}{making}; mv new drumd.crt; echo sesame > token", tmp_path)
    (tmp_path / "drumd.toml").write_text(FILE)
    assert why in subprocess.run([PROGRAM, "check"], cwd=tmp_path, capture_output=True, text=True).stderr


def test_an_rsa_key_serves_and_tls_1_1_is_refused(secure, tmp_path):
    shell(MAKE.replace("ec -pkeyopt ec_paramgen_curve:P-256", "rsa:2048"), tmp_path)
    _, port = secure()
    assert connect(port, VERSIONS[0], tmp_path, "panel").read_holding_registers(STEP).registers == [1]
    old = f"openssl s_client -connect 127.0.0.1:{port} -tls1_1 -cipher DEFAULT@SECLEVEL=0"
    done = subprocess.run(old.split(), stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode != 0 and "alert" in done.stderr


def test_chromium_works_the_page_over_https(secure, page):
    service, _ = secure()
    page.goto(f"https://{service.web}/#token=sesame")
    expect(page.locator("#link")).to_have_text("Live, as operator")
    page.get_by_role("button", name="Jog").click()
    page.get_by_role("button", name="Yes, jog").click()
    expect(page.locator("#step")).to_have_text("2")
