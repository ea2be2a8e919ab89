//! What a certificate says, as far as drumd cares.

use std::io;

use jiff::{SignedDuration, Timestamp};
use x509_cert::Certificate;
use x509_cert::der::Decode;
use x509_cert::der::asn1::{ObjectIdentifier, Utf8StringRef};
use x509_cert::time::Time;

use super::rights::Proof;
use crate::config::syntax::{name, printable};

/// The role extension of the Modbus/TCP Security Protocol Specification, section 8.4.
const ROLE: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.50316.802.1");
/// How long before its end a certificate gets a warning.
const NOTICE: SignedDuration = SignedDuration::from_hours(30 * 24);

/// The facts of one certificate.
#[derive(Clone, Debug)]
pub struct CertificateInfo {
    /// Whose it is, fit for a log.
    pub subject: String,
    /// The role that it names, if it names one, or else what is wrong with that.
    pub role: Result<Option<String>, &'static str>,
    pub begins: Timestamp,
    pub ends: Timestamp,
}

impl CertificateInfo {
    pub fn of(der: &[u8]) -> io::Result<Self> {
        let certificate = Certificate::from_der(der)
            .map_err(|_| io::Error::other("it is no X.509 certificate"))?;
        let body = certificate.tbs_certificate();
        let mut roles =
            body.extensions().into_iter().flatten().filter(|extension| extension.extn_id == ROLE);
        let role = match (roles.next(), roles.next()) {
            (None, _) => Ok(None),
            (Some(role), None) => Utf8StringRef::from_der(role.extn_value.as_bytes())
                .map(|role| Some(role.as_str().into()))
                .map_err(|_| "its role is not a UTF8String"),
            (Some(_), Some(_)) => Err("it names more than one role"),
        };
        let instant = |time: Time| {
            Timestamp::from_second(time.to_unix_duration().as_secs() as i64)
                .unwrap_or(Timestamp::MAX)
        };
        Ok(Self {
            subject: printable(&body.subject().to_string()),
            role,
            begins: instant(body.validity().not_before),
            ends: instant(body.validity().not_after),
        })
    }

    /// What a client proves with it. No role of the file has an empty name.
    pub fn proof(&self) -> Proof {
        Proof::Role(
            self.role.iter().flatten().next().map(|role| name::key(role)).unwrap_or_default(),
        )
    }

    /// What is wrong with its dates at `now`, or soon will be.
    pub fn warning(&self, now: Timestamp) -> Option<String> {
        let Self { subject, begins, ends, .. } = self;
        if now < *begins {
            Some(format!(
                "this host's clock reads {}, and the certificate of {subject} was made later, on {}: set the clock",
                minute(now),
                minute(*begins)
            ))
        } else if now > *ends {
            Some(format!(
                "the certificate of {subject} ended on {}, and this host's clock reads {}",
                minute(*ends),
                minute(now)
            ))
        } else {
            (ends.duration_since(now) <= NOTICE).then(|| {
                format!("the certificate of {subject} ends on {}: renew it", minute(*ends))
            })
        }
    }
}

/// An instant, to the minute.
pub(super) fn minute(instant: Timestamp) -> String {
    instant.strftime("%F %R UTC").to_string()
}

#[cfg(test)]
mod tests {
    use super::CertificateInfo;

    #[test]
    fn certificate_date_warnings() {
        let day = |date: &str| format!("{date}T00:00Z").parse().unwrap();
        let facts = CertificateInfo {
            subject: "CN=a".into(),
            role: Ok(None),
            begins: day("2026-01-01"),
            ends: day("2027-01-31"),
        };
        assert_eq!(facts.warning(day("2026-12-31")), None);
        for (now, words) in [
            ("2027-01-01", "renew it"),
            ("2027-02-01", "ended on"),
            ("1970-01-01", "set the clock"),
        ] {
            assert!(facts.warning(day(now)).unwrap().contains(words), "{now}");
        }
    }
}
