//! TLS 1.2 and 1.3, by rustls with ring.

use std::fmt::Debug;
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::certificate::{CertificateInfo, minute};
use super::pem::{CredentialError, PemFile, Sort};
use super::revocation::Revocations;
use crate::config::TlsSettings;
use jiff::Timestamp;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{CertificateError, ClientConfig, Error, RootCertStore, ServerConfig};

const CRITICAL: &str = "its certificate marks an extension as critical, which the role must not be";

const VERSION_1: &str = "its certificate is of X.509 version 1: have it signed again with an extension, such as basicConstraints=CA:FALSE";
pub(super) const UNSUPPORTED: &str = "in a way that is not supported: use SHA-256 or better, with RSA of 2048 bits or more, P-256, P-384 or Ed25519";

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
        let own = PemFile {
            key: "tls.certificate",
            path: &settings.certificate,
            sort: Sort::Certificate,
        };
        let key = PemFile { key: "tls.key", path: &settings.key, sort: Sort::Key };
        let clients =
            settings.clients.as_deref().map(|path| PemFile { key: "tls.clients", path, ..own });
        let revoked = settings.revoked.as_deref().map(|path| PemFile {
            key: "tls.revoked",
            path,
            sort: Sort::List,
        });
        let files: Vec<PemFile<'_>> =
            [own, key].into_iter().chain(clients).chain(revoked).collect();

        let (chain, facts) = certificates(own, &files)?;
        let mut all: Vec<(&'static str, CertificateInfo)> =
            facts.into_iter().map(|it| (own.key, it)).collect();
        let identity = identity(chain, own, key, &files)?;
        let mut verifier = None;
        if let Some(clients) = clients {
            let (authorities, facts) = certificates(clients, &files)?;
            all.extend(facts.into_iter().map(|it| (clients.key, it)));
            let chains = chain_verifier(&authorities, Vec::new()).map_err(clients.blame())?;
            verifier = Some(match revoked {
                Some(revoked) => with_revocations(chains, &authorities, revoked.items(&files)?)
                    .map_err(revoked.blame())?,
                None => chains,
            });
        }
        let server = |verifier: Arc<dyn ClientCertVerifier>| {
            let builder = ServerConfig::builder_with_provider(provider())
                .with_safe_default_protocol_versions();
            let builder = builder.map_err(io::Error::other).map_err(key.blame())?;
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
                return format!(
                    "it gave up with \"{}\", and may not trust tls.certificate",
                    in_words(alert)
                );
            }
            Error::PeerIncompatible(what) => {
                return format!("its TLS does not suit ours: {}", in_words(what));
            }
            Error::PeerMisbehaved(what) => {
                return format!("it broke the rules of TLS: {}", in_words(what));
            }
            other => return in_words(other),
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
            other => explain_flaw(other),
        }
    }
}

/// What is wrong with a certificate. rustls has webpki's own errors only as their debug text.
fn explain_flaw(error: &impl Debug) -> String {
    match in_words(error) {
        words if words.contains("critical extension") => CRITICAL.into(),
        words if words.contains("cert version") => VERSION_1.into(),
        words if words.contains("signature algorithm") => format!("its certificate is signed {UNSUPPORTED}"),
        words if words.contains("ca used as end entity") => {
            "its certificate is an authority's, or signs itself: have one signed by an authority of tls.clients".into()
        }
        words => format!("its certificate cannot be used: {words}"),
    }
}

/// The innermost name in an error's debug text, as words: `Other(BadDer)` is "bad der".
fn in_words(error: &impl Debug) -> String {
    let text = format!("{error:?}");
    let names = text.split(['{', '"']).next().unwrap_or_default().split(['(', ')', ' ']);
    let name = names.rev().find(|name| name.starts_with(char::is_uppercase)).unwrap_or_default();
    let spaced = name.chars().flat_map(|c| c.is_uppercase().then_some(' ').into_iter().chain([c]));
    spaced.collect::<String>().trim_start().to_lowercase()
}

/// The command line's side of TLS.
pub fn client_config(
    certificate: &Path,
    key: &Path,
    authority: &Path,
) -> Result<ClientConfig, CredentialError> {
    let own = PemFile { key: "--cert", path: certificate, sort: Sort::Certificate };
    let key = PemFile { key: "--key", path: key, sort: Sort::Key };
    let authority = PemFile { key: "--ca", path: authority, ..own };
    let files = [own, key, authority];
    let identity = identity(certificates(own, &files)?.0, own, key, &files)?;
    let (authorities, _) = certificates(authority, &files)?;
    let build = || {
        let builder =
            ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let builder =
            builder.map_err(io::Error::other)?.with_root_certificates(roots(&authorities)?);
        Ok(builder.with_client_cert_resolver(identity))
    };
    build().map_err(authority.blame())
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds with only a C compiler"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn certificates(
    file: PemFile<'_>,
    all: &[PemFile<'_>],
) -> Result<(Chain, Vec<CertificateInfo>), CredentialError> {
    let chain: Chain = file.items(all)?;
    let facts = chain.iter().map(|der| CertificateInfo::of(der)).collect::<io::Result<_>>();
    Ok((chain, facts.map_err(file.blame())?))
}

/// The `chain` of the file `own`, with its key.
fn identity(
    chain: Chain,
    own: PemFile<'_>,
    key: PemFile<'_>,
    all: &[PemFile<'_>],
) -> Result<Arc<SingleCertAndKey>, CredentialError> {
    let fail = |file: PemFile<'_>, why: &str| file.blame()(io::Error::other(why));
    let unusable =
        "the key is damaged, or is not RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519";
    let signer =
        ring::sign::any_supported_type(&key.private_key(all)?).map_err(|_| fail(key, unusable))?;
    let from = |first: usize| CertifiedKey::new(chain[first..].into(), Arc::clone(&signer));
    match (from(0).keys_match(), (1..chain.len()).find(|&first| from(first).keys_match().is_ok())) {
        (Ok(()), _) => Ok(Arc::new(from(0).into())),
        (Err(_), Some(index)) => {
            let why = format!(
                "certificate {} is the one for this key: put it first, and its authorities after it",
                index + 1
            );
            Err(fail(own, &why))
        }
        (Err(Error::InconsistentKeys(_)), None) => {
            Err(fail(key, "the key does not match its certificate"))
        }
        (Err(error), None) => Err(fail(own, &explain_flaw(&error))),
    }
}

fn roots(authorities: &Chain) -> io::Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    let added = authorities.iter().try_for_each(|it| roots.add(it.clone()));
    added.map_err(|error| io::Error::other(explain_flaw(&error)))?;
    Ok(roots)
}

type Lists = Vec<CertificateRevocationListDer<'static>>;

fn chain_verifier(authorities: &Chain, lists: Lists) -> io::Result<Arc<dyn ClientCertVerifier>> {
    let builder =
        WebPkiClientVerifier::builder_with_provider(Arc::new(roots(authorities)?), provider());
    builder.with_crls(lists).build().map_err(|error| {
        io::Error::other(format!(
            "{}: a list must be a whole one of version 2, with a CRL number",
            in_words(&error)
        ))
    })
}

fn with_revocations(
    chains: Arc<dyn ClientCertVerifier>,
    authorities: &Chain,
    lists: Lists,
) -> io::Result<Arc<dyn ClientCertVerifier>> {
    let algorithms = provider().signature_verification_algorithms;
    let revocations = Revocations::new(chains, algorithms, authorities, &lists)?;
    // webpki knows which lists would be misread here: deltas, and those for another issuer.
    chain_verifier(authorities, lists)?;
    Ok(Arc::new(revocations))
}
