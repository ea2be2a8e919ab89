//! Certificates, and clients of the secure port.

use std::io::{self, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;

use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer,
    CustomExtension, DnType, IsCa, KeyIdMethod, KeyPair, RevokedCertParams, date_time_ymd,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use tokio_rustls::TlsConnector;

use super::PATIENCE;
use super::client::{frame, read_frame};
use super::service::Site;

/// What a file needs for the secure port, with the files of [`Authority::equip`].
pub const SECURE: &str = "modbus.secure_listen = '127.0.0.1:0'\n\
    tls = { certificate = 'drumd.crt', key = 'drumd.key', clients = 'ca.crt' }\n";

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

/// A certificate and its key, as PEM.
pub struct Identity {
    pub certificate: String,
    pub key: String,
}

/// The extension that names a role.
pub fn role(name: &str) -> CustomExtension {
    let text = [&[0x0C, name.len() as u8], name.as_bytes()].concat();
    CustomExtension::from_oid_content(&[1, 3, 6, 1, 4, 1, 50316, 802, 1], text)
}

fn authority(name: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, name);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params
}

impl Authority {
    pub fn new(name: &str) -> Self {
        Self(CertifiedIssuer::self_signed(authority(name), KeyPair::generate().unwrap()).unwrap())
    }

    /// An authority below this one.
    pub fn branch(&self, name: &str, serial: u64) -> Self {
        let mut params = authority(name);
        params.serial_number = Some(serial.into());
        Self(CertifiedIssuer::signed_by(params, KeyPair::generate().unwrap(), &self.0).unwrap())
    }

    pub fn pem(&self) -> String {
        self.0.pem()
    }

    /// An identity for 127.0.0.1, as `change` leaves it.
    pub fn issue(&self, change: impl FnOnce(&mut CertificateParams)) -> Identity {
        let mut params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        change(&mut params);
        let key = KeyPair::generate().unwrap();
        Identity {
            certificate: params.signed_by(&key, &self.0).unwrap().pem(),
            key: key.serialize_pem(),
        }
    }

    pub fn issue_role(&self, name: &str) -> Identity {
        self.issue(|params| params.custom_extensions.push(role(name)))
    }

    /// A revocation list of one serial number.
    pub fn revoke(&self, serial: u64) -> String {
        let made = date_time_ymd(2020, 1, 1);
        let ends = date_time_ymd(2021, 1, 1);
        let revoked = RevokedCertParams {
            serial_number: serial.into(),
            revocation_time: made,
            reason_code: None,
            invalidity_date: None,
        };
        let list = CertificateRevocationListParams {
            this_update: made,
            next_update: ends,
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: vec![revoked],
            key_identifier_method: KeyIdMethod::Sha256,
        };
        list.signed_by(&self.0).unwrap().pem().unwrap()
    }

    /// Gives a site the service's certificate and key, and this authority's certificate.
    pub fn equip(&self, site: &Site) {
        let own = self.issue(|_| {});
        site.write("drumd.crt", &own.certificate)
            .write("drumd.key", &own.key)
            .write("ca.crt", &self.0.pem());
    }

    /// A client that trusts this authority.
    pub fn client(&self, identity: Option<&Identity>) -> Arc<ClientConfig> {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        #[allow(deprecated, reason = "it is the provider that drumd has")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap();
        let builder = builder.with_root_certificates(roots);
        Arc::new(match identity {
            None => builder.with_no_client_auth(),
            Some(Identity { certificate, key }) => {
                let chain =
                    CertificateDer::pem_slice_iter(certificate.as_bytes()).flatten().collect();
                let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap();
                builder.with_client_auth_cert(chain, key).unwrap()
            }
        })
    }
}

pub type Secure = StreamOwned<ClientConnection, TcpStream>;

/// The handshake is made by its first use.
pub fn connect(address: SocketAddr, config: &Arc<ClientConfig>) -> Secure {
    let socket = TcpStream::connect(address).unwrap();
    socket.set_nodelay(true).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    StreamOwned::new(
        ClientConnection::new(Arc::clone(config), address.ip().into()).unwrap(),
        socket,
    )
}

/// Sends a request to unit 1, and gives its reply.
pub fn call(stream: &mut Secure, request: &[u8]) -> io::Result<Vec<u8>> {
    stream.write_all(&frame(1, 1, request))?;
    Ok(read_frame(stream)?.2)
}

/// A plain port that passes each of its connections on to a secure one.
pub fn tunnel(to: SocketAddr, config: Arc<ClientConfig>) -> SocketAddr {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let address = listener.local_addr().unwrap();
    let pass_on = async move {
        while let Ok((mut plain, _)) = listener.accept().await {
            let socket = tokio::net::TcpStream::connect(to).await.unwrap();
            socket.set_nodelay(true).and(plain.set_nodelay(true)).unwrap();
            let mut secure = TlsConnector::from(Arc::clone(&config))
                .connect(to.ip().into(), socket)
                .await
                .unwrap();
            tokio::spawn(
                async move { tokio::io::copy_bidirectional(&mut plain, &mut secure).await },
            );
        }
    };
    std::thread::spawn(move || runtime.block_on(pass_on));
    address
}
