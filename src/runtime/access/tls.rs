//! TLS 1.2 and 1.3, by rustls with ring.

use std::io;
use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{CertificateError, ClientConfig, Error, RootCertStore, ServerConfig};
use x509_cert::Certificate;
use x509_cert::crl::CertificateList;
use x509_cert::der::Decode;

use super::certificate::{CertificateInfo, minute};
use super::pem::{self, CredentialError};
use crate::config::TlsSettings;

const CRITICAL: &str = "its certificate marks an extension as critical, which the role must not be";

/// A certificate, and then those of any authorities between it and a trusted one.
pub type Chain = Vec<CertificateDer<'static>>;

/// The service's side of TLS.
pub struct Tls {
    /// It asks for no certificate.
    pub web: Arc<ServerConfig>,
    /// It demands one. There is none without `tls.clients`.
    pub modbus: Option<Arc<ServerConfig>>,
    verifier: Option<Arc<dyn ClientCertVerifier>>,
    /// Each certificate of the file, with the key that names it. The service's own is first.
    pub certificates: Vec<(&'static str, CertificateInfo)>,
}

impl Tls {
    pub(super) fn read(settings: &TlsSettings) -> Result<Self, CredentialError> {
        let (own, facts) = certificates("tls.certificate", &settings.certificate)?;
        let mut all: Vec<(&'static str, CertificateInfo)> =
            facts.into_iter().map(|it| ("tls.certificate", it)).collect();
        let identity =
            identity(own, &settings.key).map_err(CredentialError::of("tls.key", &settings.key))?;
        let mut verifier = None;
        if let Some(path) = &settings.clients {
            let (authorities, facts) = certificates("tls.clients", path)?;
            all.extend(facts.into_iter().map(|it| ("tls.clients", it)));
            verifier = Some(client_verifier(&authorities, path, settings.revoked.as_deref())?);
        }
        let server = |verifier: Arc<dyn ClientCertVerifier>| {
            let builder = ServerConfig::builder_with_provider(provider())
                .with_safe_default_protocol_versions();
            let builder = builder
                .map_err(io::Error::other)
                .map_err(CredentialError::of("tls.key", &settings.key))?;
            Ok(Arc::new(
                builder.with_client_cert_verifier(verifier).with_cert_resolver(identity.clone()),
            ))
        };
        Ok(Self {
            web: server(WebPkiClientVerifier::no_client_auth())?,
            modbus: verifier.clone().map(server).transpose()?,
            verifier,
            certificates: all,
        })
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let warning = |(key, facts): &(&str, CertificateInfo)| {
            Some(format!("{key}: {}", facts.warning(Timestamp::now())?))
        };
        self.certificates.iter().filter_map(warning).collect()
    }

    /// Whether a client's certificate is good now. If not, it says why.
    pub fn vet(&self, chain: &[CertificateDer<'static>]) -> Result<(), String> {
        let verified = match (&self.verifier, chain) {
            (Some(verifier), [own, between @ ..]) => {
                verifier.verify_client_cert(own, between, UnixTime::now()).map(drop)
            }
            _ => Err(Error::NoCertificatesPresented),
        };
        verified.map_err(|error| self.explain(&error))
    }

    /// Why a client was refused.
    pub fn explain(&self, error: &Error) -> String {
        let now = Timestamp::now();
        let date = |time: &UnixTime| {
            minute(Timestamp::from_second(time.as_secs() as i64).unwrap_or(Timestamp::MAX))
        };
        let problem = match error {
            Error::InvalidCertificate(problem) => problem,
            Error::NoCertificatesPresented => return "it sent no certificate".into(),
            Error::InvalidMessage(_) => return "it does not speak TLS 1.2 or later".into(),
            Error::AlertReceived(alert) => {
                return format!("it gave up with {alert:?}, and may not trust tls.certificate");
            }
            other => return other.to_string(),
        };
        let predates_own = self.certificates.first().is_some_and(|(_, own)| now < own.begins);
        match problem {
            CertificateError::NotValidYetContext { .. } if predates_own => {
                format!(
                    "this host's clock is wrong: it reads {}, before even its own certificate was made",
                    minute(now)
                )
            }
            CertificateError::NotValidYetContext { not_before, .. } => {
                format!(
                    "its certificate is not valid until {}, and this host's clock reads {}",
                    date(not_before),
                    minute(now)
                )
            }
            CertificateError::ExpiredContext { not_after, .. } => {
                format!(
                    "its certificate expired on {}, and this host's clock reads {}",
                    date(not_after),
                    minute(now)
                )
            }
            CertificateError::Expired => "its certificate has expired".into(),
            CertificateError::Revoked => "its certificate is revoked in tls.revoked".into(),
            CertificateError::UnknownIssuer | CertificateError::BadSignature => {
                "its certificate is from another authority than those of tls.clients".into()
            }
            CertificateError::InvalidPurpose | CertificateError::InvalidPurposeContext { .. } => {
                "its certificate is not for a client: its extendedKeyUsage lacks clientAuth".into()
            }
            other if format!("{other:?}").contains("CriticalExtension") => CRITICAL.into(),
            other if format!("{other:?}").contains("CaUsedAsEndEntity") => {
                "its certificate is an authority's, or signs itself: have one signed by an authority of tls.clients".into()
            }
            other => format!("its certificate cannot be used: {other}"),
        }
    }
}

/// The command line's side of TLS.
pub fn client_config(
    certificate: &Path,
    key: &Path,
    authority: &Path,
) -> Result<ClientConfig, CredentialError> {
    let identity = identity(certificates("--cert", certificate)?.0, key)
        .map_err(CredentialError::of("--key", key))?;
    let (authorities, _) = certificates("--ca", authority)?;
    let build = || {
        let builder =
            ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let builder =
            builder.map_err(io::Error::other)?.with_root_certificates(roots(&authorities)?);
        Ok(builder.with_client_cert_resolver(identity))
    };
    build().map_err(CredentialError::of("--ca", authority))
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds with only a C compiler"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn certificates(key: &str, path: &Path) -> Result<(Chain, Vec<CertificateInfo>), CredentialError> {
    let read = || {
        let chain: Chain = pem::all(path, "certificate")?;
        let facts = chain.iter().map(|der| CertificateInfo::of(der)).collect::<io::Result<_>>()?;
        Ok((chain, facts))
    };
    read().map_err(CredentialError::of(key, path))
}

fn identity(chain: Chain, key: &Path) -> io::Result<Arc<SingleCertAndKey>> {
    let unusable = |_| {
        io::Error::other(
            "the key is damaged, or is not RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519",
        )
    };
    let certified = CertifiedKey::new(
        chain,
        ring::sign::any_supported_type(&pem::key(key)?).map_err(unusable)?,
    );
    match certified.keys_match() {
        Ok(()) => Ok(Arc::new(certified.into())),
        Err(Error::InconsistentKeys(_)) => {
            Err(io::Error::other("the key does not match its certificate"))
        }
        Err(error) if format!("{error:?}").contains("CriticalExtension") => {
            Err(io::Error::other(CRITICAL))
        }
        Err(error) => Err(io::Error::other(format!(
            "its certificate must be of X.509 version 3, with extensions: {error}"
        ))),
    }
}

fn roots(authorities: &Chain) -> io::Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    authorities.iter().try_for_each(|it| roots.add(it.clone())).map_err(io::Error::other)?;
    Ok(roots)
}

fn client_verifier(
    authorities: &Chain,
    path: &Path,
    revoked: Option<&Path>,
) -> Result<Arc<dyn ClientCertVerifier>, CredentialError> {
    let roots = roots(authorities).map_err(CredentialError::of("tls.clients", path))?;
    let build = || {
        let lists =
            revoked.map(|path| revocations(path, authorities)).transpose()?.unwrap_or_default();
        // An authority need not have a list.
        let builder = WebPkiClientVerifier::builder_with_provider(Arc::new(roots), provider());
        let built = builder.with_crls(lists).allow_unknown_revocation_status().build();
        built.map_err(|error| {
            io::Error::other(format!("{error}: a list must be of version 2, with a CRL number"))
        })
    };
    build().map_err(CredentialError::of("tls.revoked", revoked.unwrap_or(path)))
}

/// The lists in a file. One from an unknown authority would revoke nothing, and so is an error.
fn revocations(
    path: &Path,
    authorities: &Chain,
) -> io::Result<Vec<CertificateRevocationListDer<'static>>> {
    let lists: Vec<CertificateRevocationListDer<'static>> = pem::all(path, "revocation list")?;
    let authorities: Vec<Certificate> =
        authorities.iter().flat_map(|der| Certificate::from_der(der)).collect();
    for list in &lists {
        let list: CertificateList = CertificateList::from_der(list).map_err(|_| {
            io::Error::other("it is no revocation list of version 2, with a CRL number")
        })?;
        let issuer = &list.tbs_cert_list.issuer;
        if !authorities.iter().any(|it| it.tbs_certificate().subject() == issuer) {
            return Err(io::Error::other(format!(
                "it is from {issuer}, which is not in tls.clients"
            )));
        }
    }
    Ok(lists)
}
