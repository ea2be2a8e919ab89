//! Refusing the clients that `tls.revoked` names.
//!
//! webpki heeds only the first list of each issuer, never asks whether a trusted authority is itself
//! revoked, and looks at a list's signature only once a client comes. So it verifies the chain, and
//! the lists are applied here.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;

use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};
use x509_cert::Certificate;
use x509_cert::crl::CertificateList;
use x509_cert::der::asn1::BitStringRef;
use x509_cert::der::{AnyRef, Decode, Encode, Reader, SliceReader};

use crate::config::syntax::printable;

/// An authority of `tls.clients`.
#[derive(Debug)]
struct Authority {
    certificate: Certificate,
    /// The serial numbers in all of its lists together.
    serials: HashSet<Vec<u8>>,
    /// All that it has signed falls with it.
    is_revoked: bool,
}

/// A verifier of chains, and the lists that have the last word.
#[derive(Debug)]
pub struct Revocations {
    chains: Arc<dyn ClientCertVerifier>,
    algorithms: WebPkiSupportedAlgorithms,
    authorities: Vec<Authority>,
}

impl Revocations {
    /// Takes the lists, unless one of them could not be honoured.
    pub fn new(
        chains: Arc<dyn ClientCertVerifier>,
        algorithms: WebPkiSupportedAlgorithms,
        trusted: &[CertificateDer<'_>],
        lists: &[CertificateRevocationListDer<'_>],
    ) -> io::Result<Self> {
        let authority = |der: &CertificateDer<'_>| {
            let certificate = Certificate::from_der(der).map_err(io::Error::other)?;
            Ok(Authority { certificate, serials: HashSet::new(), is_revoked: false })
        };
        let authorities = trusted.iter().map(authority).collect::<io::Result<_>>()?;
        let mut this = Self { chains, algorithms, authorities };
        for (number, list) in (1..).zip(lists) {
            let which = if lists.len() > 1 { format!("list {number}") } else { "it".into() };
            this.add(list).map_err(|why| io::Error::other(format!("{which} {why}")))?;
        }
        // Each turn may reach one level further down from a revoked authority.
        while let Some(index) = (0..trusted.len())
            .find(|&index| !this.authorities[index].is_revoked && this.is_revoked(&trusted[index]))
        {
            this.authorities[index].is_revoked = true;
        }
        Ok(this)
    }

    fn add(&mut self, der: &[u8]) -> Result<(), String> {
        let list: CertificateList = CertificateList::from_der(der)
            .map_err(|_| "is not one whole revocation list of version 2, with a CRL number")?;
        let list = list.tbs_cert_list;
        let issuer = printable(&list.issuer.to_string());
        let mut why = format!("is from {issuer}, which is not in tls.clients");
        let mut is_used = false;
        for authority in &mut self.authorities {
            if *authority.certificate.tbs_certificate().subject() != list.issuer {
                continue;
            }
            match is_signed_by(der, &authority.certificate, self.algorithms) {
                Some(true) => {
                    let entries = list.revoked_certificates.iter().flatten();
                    authority.serials.extend(entries.map(|it| it.serial_number.as_bytes().into()));
                    is_used = true;
                }
                Some(false) => {
                    why = format!("names {issuer}, but that authority's key did not sign it")
                }
                None => why = format!("is signed {}", super::tls::UNSUPPORTED),
            }
        }
        if is_used { Ok(()) } else { Err(why) }
    }

    /// Whether a certificate is in a list of its signer, or its signer is revoked. In doubt, it is.
    fn is_revoked(&self, der: &[u8]) -> bool {
        let Ok(certificate) = Certificate::from_der(der) else { return true };
        let body = certificate.tbs_certificate();
        self.authorities.iter().any(|authority| {
            (authority.is_revoked || authority.serials.contains(body.serial_number().as_bytes()))
                && authority.certificate.tbs_certificate().subject() == body.issuer()
                && is_signed_by(der, &authority.certificate, self.algorithms).unwrap_or(true)
        })
    }
}

/// Whether the key of `signer` has signed a certificate or a list, if the algorithm is one that can
/// be checked. Both are a body, an algorithm and a signature: RFC 5280, sections 4.1 and 5.1.
fn is_signed_by(
    der: &[u8],
    signer: &Certificate,
    known: WebPkiSupportedAlgorithms,
) -> Option<bool> {
    let mut parts = SliceReader::new(AnyRef::from_der(der).ok()?.value()).ok()?;
    let body = parts.tlv_bytes().ok()?;
    let algorithm = AnyRef::decode(&mut parts).ok()?;
    let signature = BitStringRef::decode(&mut parts).ok()?.raw_bytes();

    let key = signer.tbs_certificate().subject_public_key_info();
    let key_algorithm = key.algorithm.to_der().ok()?;
    let key_algorithm = AnyRef::from_der(&key_algorithm).ok()?;
    let mut candidates =
        known.all.iter().filter(|it| *it.signature_alg_id() == *algorithm.value()).peekable();
    candidates.peek()?;
    Some(candidates.any(|it| {
        *it.public_key_alg_id() == *key_algorithm.value()
            && it.verify_signature(key.subject_public_key.raw_bytes(), body, signature).is_ok()
    }))
}

impl ClientCertVerifier for Revocations {
    fn verify_client_cert(
        &self,
        own: &CertificateDer<'_>,
        between: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let verified = self.chains.verify_client_cert(own, between, now)?;
        if [own].into_iter().chain(between).any(|certificate| self.is_revoked(certificate)) {
            return Err(CertificateError::Revoked.into());
        }
        Ok(verified)
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.chains.root_hint_subjects()
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.chains.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.chains.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.chains.supported_verify_schemes()
    }
}
